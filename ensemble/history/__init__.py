"""What earlier trips say about the next one: the traveller's own, and everyone's in its areas."""
