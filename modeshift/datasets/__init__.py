"""Trips to try it on: the public surveys, and a simulated city."""
