"""Drift checks, fits and shadow models, and the labels at which they take effect."""
