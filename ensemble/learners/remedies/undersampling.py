"""Neighbourhood-based undersampling (Vuttipittayamongkol and Elyan 2020).

Trips of the larger modes are dropped wherever a minority trip is among their nearest.
"""

import numpy as np

from ensemble.learners.remedies.minority import minority_modes
from ensemble.learners.remedies.neighbours import nearest
from ensemble.learners.remedies.settings import RemedySettings
from ensemble.trips.rows import Model
from ensemble.trips.training_set import Fitter, TrainingSet


def fit_undersampled(trips: TrainingSet, remedy: RemedySettings, seed: int, fit: Fitter) -> Model:
    return fit(undersampled(trips, remedy.k, seed))


def undersampled(trips: TrainingSet, k: int, seed: int) -> TrainingSet:
    is_minority = minority_modes(trips.counts)[trips.labels]
    kept = is_minority | ~is_minority[nearest(trips, k, seed)].any(axis=1)
    # A mode that would vanish keeps its trips, or it could never be answered.
    return trips.rows(kept | ~np.isin(trips.labels, trips.labels[kept]))
