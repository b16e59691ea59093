"""The frozen model of how people behaved, against which shifts are found."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drift.by_traveller import units_of
from drift.shifts import Trips
from ensemble.members.retraining.fitted import FittedModel
from ensemble.members.retraining.tasks import Training
from ensemble.members.settings import LearnerSettings
from ensemble.trips.cache import Cache, Travellers, Weights
from ensemble.trips.rows import Matrix, Probabilities
from ensemble.trips.screening import strongest_columns
from ensemble.trips.training_set import TrainingSet

_MOST_COLUMNS = 60
# Whole travellers go to a half in runs of about this many trips, so a household is seldom in both.
_RUN = 50
_LEARNER = LearnerSettings(
    learner="lightgbm",
    options={
        "num_iterations": 35,
        "learning_rate": 0.25,
        "num_leaves": 8,
        "lambda_l2": 10,
        "max_delta_step": 1,
        "max_bin": 63,
        "feature_fraction": 0.6,
    },
)


@dataclass(frozen=True, eq=False)
class Reference:
    """Two models, each fitted on half of a period, with its trips as the other saw them."""

    columns: list[int]
    halves: tuple[FittedModel, FittedModel]
    trips: Trips
    in_half: tuple[Travellers, Travellers]

    def expected(
        self, values: Matrix, travellers: Travellers, half: int, modes: int
    ) -> Probabilities:
        """By the model that never saw the traveller, or by both. Without ids, by that `half`."""
        if not travellers.any():
            return _for_modes(self.halves[half].probabilities(values), modes)
        even, odd = (_for_modes(model.probabilities(values), modes) for model in self.halves)
        in_even, in_odd = (np.isin(travellers, each)[:, None] for each in self.in_half)
        return np.where(in_even, odd, np.where(in_odd, even, (even + odd) / 2))


@dataclass(frozen=True)
class ReferenceFit(Training):
    watched: tuple[int, ...]
    """The columns that it may read."""
    seed: int

    def inputs(self, cache: Cache) -> tuple[Any, ...]:
        return *super().inputs(cache), cache.weights(self.start, self.stop)

    def run(self, trips: TrainingSet, weights: Weights) -> Reference:
        layout = tuple(map(trips.layout.__getitem__, self.watched))
        values = trips.values.take(self.watched, axis=1)
        kept = strongest_columns(values, trips.labels, layout, _MOST_COLUMNS).tolist()
        columns = [self.watched[index] for index in kept]
        described = tuple(trips.columns[column] for column in columns)
        trips = replace(trips, values=values[:, kept], columns=described)
        units, modes = units_of(trips.travellers), len(trips.modes)
        sizes = np.bincount(units)
        is_odd = ((sizes.cumsum() - sizes) // _RUN % 2 == 1)[units]
        if not is_odd.any():  # Nearly all are one person's.
            is_odd = np.arange(len(values)) // _RUN % 2 == 1
        even, odd = (
            FittedModel(_LEARNER, trips.rows(rows), self.seed) for rows in (~is_odd, is_odd)
        )
        expected = np.empty((len(values), modes), np.float32)
        for model, unseen in ((even, is_odd), (odd, ~is_odd)):
            expected[unseen] = _for_modes(model.probabilities(trips.values[unseen]), modes)
        taken = np.eye(modes, dtype=np.float32)[trips.labels]
        values, ids = np.asfortranarray(trips.values), trips.travellers
        period = Trips(values, taken, expected, weights / weights.mean(), ids)
        return Reference(
            columns, (even, odd), period, (np.unique(ids[~is_odd]), np.unique(ids[is_odd]))
        )


def _for_modes(probabilities: Probabilities, modes: int) -> Probabilities:
    return np.pad(probabilities, ((0, 0), (0, modes - probabilities.shape[1])))
