"""Scores, and the record of what has happened to a model."""
