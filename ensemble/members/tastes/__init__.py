"""Each traveller's own constants for the modes, on top of a model of strangers."""
