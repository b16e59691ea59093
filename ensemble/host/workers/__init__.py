"""Where fits and drift checks run."""
