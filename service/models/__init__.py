"""The named models of a process: predicting, learning and recovering them."""
