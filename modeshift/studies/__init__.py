"""Studies: experiments on survey files, after the papers that modeshift builds on."""

from collections.abc import Callable

Say = Callable[[str], None]
"""Tells the user what a study guessed, sampled or left out."""
