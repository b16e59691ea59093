"""A learner under a remedy, with probabilities that still sum to the modes' shares."""

from pkgutil import resolve_name

import numpy as np
from numpy.typing import NDArray

from ensemble.learners.importance import mean_importance
from ensemble.learners.remedies import REMEDIES
from ensemble.learners.remedies.calibration import Calibration
from ensemble.learners.remedies.groups import Grouping
from ensemble.learners.remedies.settings import RemedySettings
from ensemble.numerics.softmax import Array
from ensemble.trips.cache import Travellers
from ensemble.trips.rows import Matrix, Model, Probabilities
from ensemble.trips.training_set import Fitter, TrainingSet

_FOLDS = 3
_LONGEST_RUN, _FEWEST_RUNS = 25, 30


def remedied(remedy: RemedySettings, seed: int, fit: Fitter) -> Fitter:
    """Loads the remedy's libraries now, since a limit on threads reaches only loaded ones."""
    method = resolve_name(REMEDIES[remedy.method].path)
    return lambda trips: Remedied(trips, remedy.group, lambda part: method(part, remedy, seed, fit))


class Remedied:
    """The mean of three recalibrated models, each fitted with the remedy on two thirds.

    So every trip is learnt from, and every trip, untouched by the remedy, also measures the
    correction for a model that never saw its traveller.
    """

    def __init__(self, trips: TrainingSet, group: str | None, fit: Fitter) -> None:
        folds = folds_of(trips.travellers)
        unseen = np.zeros((len(folds), len(trips.modes)))
        self._models: list[Model] = []
        for fold in np.unique(folds):
            self._models.append(fit(trips.rows(folds != fold)))
            unseen[folds == fold] = self._models[-1].probabilities(trips.values[folds == fold])
        self._grouping = Grouping(trips, group)
        self._correct = Calibration(unseen, trips, self._grouping)

    def probabilities(self, values: Matrix) -> Probabilities:
        return self.raw_and_calibrated(values)[1]

    def importance(self) -> Array:
        return mean_importance(self._models)

    def raw_and_calibrated(self, values: Matrix) -> tuple[Probabilities, Probabilities]:
        groups = self._grouping(values)
        raw, mixed = zip(*(_answers(model, values) for model in self._models), strict=True)
        return np.mean(raw, axis=0), np.mean([self._correct(p, groups) for p in mixed], axis=0)


def _answers(model: Model, values: Matrix) -> tuple[Probabilities, Probabilities]:
    """As the method was published, and as it is recalibrated. They differ under separation."""
    if hasattr(model, "routed_and_mixed"):
        routed, mixed = model.routed_and_mixed(values)
        return routed, mixed
    probabilities = model.probabilities(values)
    return probabilities, probabilities


def folds_of(travellers: Travellers) -> NDArray[np.intp]:
    """Travellers go whole, in runs by first trip, which also keeps most households together.

    >>> folds_of(np.array([9, 4, 9, 0, 0, 4])).tolist()
    [0, 1, 0, 2, 0, 1]
    """
    rows = np.arange(len(travellers))
    _, firsts, indexes = np.unique(travellers, return_index=True, return_inverse=True)
    starts, order = np.unique(np.where(travellers == 0, rows, firsts[indexes]), return_inverse=True)
    if len(starts) < _FOLDS:
        starts = order = rows
    return order // min(max(len(starts) // _FEWEST_RUNS, 1), _LONGEST_RUN) % _FOLDS
