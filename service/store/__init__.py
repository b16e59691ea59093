"""What is kept in Redis. docs/storage.md describes the format."""
