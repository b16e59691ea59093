"""Discrete choice models: the logit, its latent classes, and their transfer."""
