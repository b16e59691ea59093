"""The model of strangers: what someone does of whose tastes nothing is known.

Its trees are fitted with the travellers' constants as an offset, and read no history. So they do
not learn people by heart from their age and their distances.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drift.by_traveller import units_of
from ensemble.members.adjustments.models import log_odds_of
from ensemble.members.retraining.fitted import FittedModel
from ensemble.members.retraining.tasks import Training
from ensemble.members.settings import LearnerSettings
from ensemble.members.tastes.constants import FrozenConstants
from ensemble.numerics.softmax import Array, softmax
from ensemble.trips.cache import Cache
from ensemble.trips.training_set import TrainingSet
from ensemble.trips.validation import HISTORY_PREFIX

_LEARNER = LearnerSettings(
    learner="lightgbm",
    screen=60,
    options={
        "num_iterations": 80,
        "learning_rate": 0.15,
        "num_leaves": 8,
        "lambda_l2": 20,
        "max_delta_step": 1,
        "max_bin": 63,
        "min_data_per_group": 10,
        "feature_fraction": 0.5,
        "bag_above": 600,
    },
)
# Averaging over unknown tastes is about the same as dividing the log-odds by this (MacKay 1992).
_USUAL_FLATTENING = 1.35
# With fewer travellers, by their effective number, the model is tried on some that it did not see.
_ENOUGH_TRAVELLERS, _FOLDS = 30, 3
_FLATTENINGS = _USUAL_FLATTENING * 1.15 ** np.arange(12)
_TRIPS_TO_KNOW = 20


class Strangers(NamedTuple):
    model: FittedModel
    flattening: float
    """What its log-odds must be divided by to hold for a stranger."""


@dataclass(frozen=True)
class StrangersFit(Training):
    seed: int
    constants: FrozenConstants = field(compare=False)

    def inputs(self, cache: Cache) -> tuple[Any, ...]:
        (trips,) = super().inputs(cache)
        return (replace(trips, offsets=self.constants.of(trips.travellers, len(self.modes))),)

    def run(self, trips: TrainingSet) -> Strangers:
        of_history = [column.name.startswith(HISTORY_PREFIX) for column in self.columns]
        trips.values[:, of_history] = np.nan
        return Strangers(FittedModel(_LEARNER, trips, self.seed), self._flattening(trips))

    def _flattening(self, trips: TrainingSet) -> float:
        sizes = np.bincount(units := units_of(trips.travellers))
        if len(sizes) < 2 or sizes.sum() ** 2 / (sizes**2).sum() >= _ENOUGH_TRAVELLERS:
            return _USUAL_FLATTENING
        expected = as_strangers(trips, np.ones(len(units), bool), self.seed)
        log_odds = log_odds_of(expected, len(self.modes))
        weights, taken = 1 / (sizes[units] + _TRIPS_TO_KNOW), (np.arange(len(units)), trips.labels)
        fits = [(weights * np.log(softmax(log_odds / by)[taken])).sum() for by in _FLATTENINGS]
        return float(_FLATTENINGS[np.argmax(fits)])


def as_strangers(trips: TrainingSet, is_learnt: NDArray[np.bool_], seed: int) -> Array:
    """Each trip's probabilities, from a model of the `is_learnt` trips of other travellers."""
    units = units_of(trips.travellers)
    # The busiest travellers go to different folds.
    folds = (np.argsort(-np.bincount(units, is_learnt), stable=True).argsort() % _FOLDS)[units]
    expected = np.zeros((len(units), len(trips.modes)))
    for unseen in (folds == fold for fold in np.unique(folds)):
        if (others := is_learnt & ~unseen).any():
            said = FittedModel(_LEARNER, trips.rows(others), seed).probabilities(
                trips.values[unseen]
            )
            expected[unseen, : said.shape[1]] = said
        else:
            expected[unseen] = 1 / len(trips.modes)
    return expected
