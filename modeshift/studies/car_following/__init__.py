"""`modeshift study car-following`: latent driving states."""
