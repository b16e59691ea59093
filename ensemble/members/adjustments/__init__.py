"""Quick adjustments to a fitted model's log-odds, for what has changed since its fit."""
