"""Arithmetic that every stage may use."""
