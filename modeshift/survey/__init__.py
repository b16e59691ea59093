"""Reads travel surveys as planners have them, and yields their trips."""
