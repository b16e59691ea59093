"""A trip's way in: checked, encoded as a row of numbers, and cached."""
