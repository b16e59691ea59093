"""The log of which a model is a pure function, and how labels are taken out of it."""
