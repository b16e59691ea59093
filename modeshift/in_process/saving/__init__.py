"""A model as a file that holds data alone. docs/saved-models.md has the format."""
