"""A batch model once it is fitted: frozen, and able to read rows of any later schema."""

from collections.abc import Mapping
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from ensemble.learners import BATCH_LEARNERS
from ensemble.rows import Matrix, Probabilities
from ensemble.screening import strongest_columns
from ensemble.settings import LearnerSettings
from ensemble.training import TrainingSet


class BatchLearner(Protocol):
    """Fits as it is built. There are at least two modes, and each has a trip.

    A row's probabilities must not depend on the other rows that are predicted with it.
    """

    def __init__(self, trips: TrainingSet, seed: int, options: Mapping[str, Any]) -> None: ...

    def probabilities(self, values: Matrix) -> Probabilities: ...


class FittedModel:
    """Maps the schema's columns and modes to those that the training window had."""

    def __init__(self, settings: LearnerSettings, trips: TrainingSet, seed: int) -> None:
        values, layout = trips.values, trips.layout
        self.trips = len(values)
        self._modes, labels, counts = np.unique(
            trips.labels, return_inverse=True, return_counts=True
        )
        self._width = int(self._modes[-1]) + 1
        self._shares = counts / self.trips
        columns = strongest_columns(values, trips.labels, layout, settings.screen or len(layout))
        self._columns = columns[np.count_nonzero(~np.isnan(values), axis=0)[columns] > 0]
        sizes = [layout[column] for column in self._columns]
        self._limits = np.array([np.inf if size is None else size for size in sizes], np.float32)
        self.learner: BatchLearner | None = None
        if len(self._modes) > 1 and sizes:
            known = replace(
                trips,
                values=self._read(values),
                labels=labels.astype(np.int16),
                columns=tuple(trips.columns[column] for column in self._columns),
                modes=tuple(trips.modes[mode] for mode in self._modes),
            )
            build = resolve_name(BATCH_LEARNERS[settings.learner])
            # One thread, since sums over several come out differently from run to run.
            with threadpool_limits(1):
                self.learner = build(known, seed, settings.options)

    def probabilities(self, values: Matrix) -> Probabilities:
        """One row a trip, one column a mode, up to the last mode that the model knows."""
        if self.learner is None:
            known = np.tile(self._shares, (len(values), 1))
        else:
            known = self.learner.probabilities(self._read(values))
        if len(self._modes) == self._width:
            return known
        spread = np.zeros((len(values), self._width))
        spread[:, self._modes] = known
        return spread

    def _read(self, values: Matrix) -> Matrix:
        known: Matrix = values.take(self._columns, axis=1)
        known[known >= self._limits] = np.nan
        return known
