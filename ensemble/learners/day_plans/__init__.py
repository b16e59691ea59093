"""Day plans: which activity comes next."""
