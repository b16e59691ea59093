"""`modeshift study tours`: the anchor mode."""
