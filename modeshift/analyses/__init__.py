"""What a planner asks of a file of trips: its mode shares, and why they changed."""
