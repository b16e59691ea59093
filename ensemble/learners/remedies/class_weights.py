"""Class weights: a smaller mode's trips count for more."""

from dataclasses import replace

import numpy as np

from ensemble.learners.remedies.minority import raised_counts
from ensemble.learners.remedies.settings import RemedySettings
from ensemble.trips.rows import Model
from ensemble.trips.training_set import Fitter, TrainingSet


def fit_weighted(trips: TrainingSet, remedy: RemedySettings, seed: int, fit: Fitter) -> Model:
    return fit(weighted(trips, remedy.ratio))


def weighted(trips: TrainingSet, ratio: float) -> TrainingSet:
    lifts = raised_counts(trips.counts, ratio) / np.maximum(trips.counts, 1)
    weights = trips.weights_or_ones * lifts[trips.labels]
    # A mean of 1 leaves the learner's regularisation as strong as it was.
    return replace(trips, weights=weights / weights.mean())
