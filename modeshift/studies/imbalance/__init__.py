"""`modeshift study imbalance`: which remedy serves the minority modes best."""
