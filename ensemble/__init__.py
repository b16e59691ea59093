"""The learning: schema, members, shadows, combining, scoring. Internal: import `modeshift`."""
