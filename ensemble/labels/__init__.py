"""Which labels to ask for, and the mode shares that they give."""
