"""A batch model once it is fitted: frozen, and able to read rows of any later schema."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ensemble.learners import BATCH_LEARNERS
from ensemble.learners.choice.estimate import Estimate
from ensemble.learners.importance import mean_importance
from ensemble.learners.remedies.groups import group_column
from ensemble.learners.remedies.remedied import Remedied, remedied
from ensemble.members.retraining.donors import Donors
from ensemble.members.settings import LearnerSettings
from ensemble.numerics.softmax import Array
from ensemble.trips.rows import FillsGaps, Matrix, Model, Probabilities
from ensemble.trips.schema import Schema
from ensemble.trips.screening import strongest_columns
from ensemble.trips.training_set import Fitter, TrainingSet
from ensemble.trips.trip import Trip


class BatchLearner(Protocol):
    """Fits as it is built. There are at least two modes, and each has a trip.

    A row's probabilities must not depend on the other rows that are predicted with it.
    A class may name the remedies that do not suit it: `refused_remedies = ("separation",)`.
    For explanations, it may have `importance()`, a number for each column, and
    `contributions(values)`, what each column of one row adds to each mode's log-odds.
    """

    def __init__(self, trips: TrainingSet, seed: int, options: Mapping[str, Any]) -> None: ...

    def probabilities(self, values: Matrix) -> Probabilities: ...


def load_learner(name: str) -> type[BatchLearner]:
    learner: type[BatchLearner] = resolve_name(BATCH_LEARNERS[name])
    return learner


class _Mapped:
    """Maps the schema's columns and modes to those that the training window had."""

    def __init__(
        self,
        trips: TrainingSet,
        columns: NDArray[np.intp],
        build: Fitter,
    ) -> None:
        values, layout = trips.values, trips.layout
        self.trips = len(values)
        self._modes, labels, counts = np.unique(
            trips.labels, return_inverse=True, return_counts=True
        )
        self._width = int(self._modes[-1]) + 1
        self._shares = counts / self.trips
        self._columns = columns[~np.isnan(values.take(columns, axis=1)).all(axis=0)]
        sizes = [layout[column] for column in self._columns]
        self._limits = np.array([np.inf if size is None else size for size in sizes], np.float32)
        self.learner: Model | None = None
        if len(self._modes) > 1 and sizes:
            known = replace(
                trips,
                values=self._read(values),
                labels=labels.astype(np.int16),
                columns=tuple(trips.columns[column] for column in self._columns),
                modes=tuple(trips.modes[mode] for mode in self._modes),
                offsets=None if trips.offsets is None else trips.offsets[:, self._modes],
            )
            self.learner = build(known)

    def probabilities(self, values: Matrix) -> Probabilities:
        """One row a trip, one column a mode, up to the last mode that the model knows."""
        if self.learner is None:
            return self._spread(np.tile(self._shares, (len(values), 1)))
        return self._spread(self.learner.probabilities(self._read(values)))

    def contributions(self, values: Matrix) -> Array | None:
        """What each column of one row adds to each mode's log-odds, if the learner can say so."""
        if self.learner is None or not hasattr(self.learner, "contributions"):
            return None
        if (known := self.learner.contributions(self._read(values[None])[0])) is None:
            return None
        # Centred, so that 0 is neutral for a mode that the window lacked.
        return self._by_column(self._spread(known - known.mean(axis=1, keepdims=True)))

    def importance(self) -> Array:
        """By column, as far as the last that it reads. Empty if the learner cannot tell."""
        return self._by_column(mean_importance([self.learner]))

    def _by_column(self, known: Array) -> Array:
        columns = self._columns[: len(known)]
        spread = np.zeros((columns.max(initial=-1) + 1, *known.shape[1:]))
        spread[columns] = known
        return spread

    def _spread(self, known: Probabilities) -> Probabilities:
        if len(self._modes) == self._width:
            return known
        spread = np.zeros((len(known), self._width))
        spread[:, self._modes] = known
        return spread

    def _read(self, values: Matrix) -> Matrix:
        known: Matrix = values.take(self._columns, axis=1)
        known[known >= self._limits] = np.nan
        return known


class _Part(_Mapped):
    """One of a remedy's models. It answers for every mode, also those that its trips lacked."""

    def __init__(self, trips: TrainingSet, build: Fitter) -> None:
        super().__init__(trips, np.arange(len(trips.columns)), build)
        self._width = len(trips.modes)


class FittedModel(_Mapped, FillsGaps):
    """With a remedy, `learner` is a `Remedied`, which holds several of the named learner."""

    def __init__(self, settings: LearnerSettings, trips: TrainingSet, seed: int) -> None:
        layout, remedy = trips.layout, settings.remedy
        columns = strongest_columns(
            trips.values, trips.labels, layout, settings.screen or len(layout)
        )
        learner = load_learner(settings.learner)

        def plain(known: TrainingSet) -> Model:
            return learner(known, seed, settings.options)

        build: Fitter = plain
        if remedy is not None:
            if remedy.group is not None:
                columns = np.union1d(columns, [group_column(trips.columns, remedy.group)])
            build = remedied(remedy, seed, partial(_Part, build=plain))
        # One thread, since sums over several come out differently from run to run.
        with threadpool_limits(1):
            super().__init__(trips, columns, build)
        self._donors = Donors(trips, self.columns)

    @property
    def columns(self) -> list[int]:
        """Those of the schema that it reads."""
        return list(self._columns.tolist())

    @property
    def estimate(self) -> Estimate | None:
        """A choice model's coefficients. Under a remedy there is no one set of them."""
        return getattr(self.learner, "estimate", None)

    def versions(
        self, values: Matrix, trips: Sequence[Trip], schema: Schema
    ) -> Iterator[tuple[int, Matrix]]:
        return self._donors.versions(values, trips, schema)

    def status(self) -> dict[str, Any]:
        """What the learner has to say of itself, if it has a `status` method."""
        return dict(getattr(self.learner, "status", dict)())

    def raw_and_calibrated(self, values: Matrix) -> tuple[Probabilities, Probabilities]:
        """The probabilities as a remedy leaves them, and as `probabilities` gives them."""
        if not isinstance(self.learner, Remedied):
            probabilities = self.probabilities(values)
            return probabilities, probabilities
        raw, calibrated = self.learner.raw_and_calibrated(self._read(values))
        return self._spread(raw), self._spread(calibrated)
