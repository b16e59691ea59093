"""The whole model: its configuration, its engine, and what it says of itself."""
