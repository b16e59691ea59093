"""Prequential evaluation: each trip is predicted, and only then learnt."""

from modeshift.evaluation.prequential import evaluate

__all__ = ["evaluate"]
