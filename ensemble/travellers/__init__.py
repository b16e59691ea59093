"""What a traveller did before: their history and their tours."""
