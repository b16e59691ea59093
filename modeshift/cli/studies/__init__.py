"""`modeshift study`: each module runs one study and prints its result."""
