"""The voters: online learners, and batch learners with their retraining."""
