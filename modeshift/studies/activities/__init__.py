"""`modeshift study activities`: models of the day's sequence of activities."""
