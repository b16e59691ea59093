"""Guesses what the columns of a survey are, from their names and their values."""
