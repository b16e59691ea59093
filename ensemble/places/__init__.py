"""What the places and times of earlier trips say about the next one."""
