"""Trips on their way through the ensemble, encoded once and predicted together.

A fitted model never changes, so it may predict a whole block of trips at the first one's turn:
that is many times cheaper than one by one, and it sees no label.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from math import isnan
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ensemble.trips.schema import Layout, Schema
from ensemble.trips.trip import Trip, all_features

Matrix = NDArray[np.float32]
Probabilities = NDArray[np.float64]
Encoded = tuple[int, Sequence[float], bool]
"""The schema's version, a trip's row under it, and whether the trip had more than it knew."""

# Online learners get a column for each of a feature's first categories. More would slow them.
_ONLINE_CATEGORIES = 24
# A model predicts no further ahead than this, since it may be replaced by then.
_TRIPS_AT_ONCE = 250


class Block:
    """The features of trips that are at hand together."""

    def __init__(
        self, schema: Schema, trips: Sequence[Trip], encoded: list[Encoded] | None = None
    ) -> None:
        self.schema = schema
        self.trips = trips
        self._encoded = self._encode(trips) if encoded is None else encoded
        self._predicted: dict[Model, tuple[int, Probabilities]] = {}
        self._bases: dict[tuple[Model, int], tuple[int, Probabilities]] = {}
        self._matrix: tuple[int, int, Matrix] | None = None

    def rows(self) -> list["Row"]:
        return [Row(self, index) for index in range(len(self.trips))]

    def encoded(self, index: int) -> Encoded:
        if self._encoded[index][0] != self.schema.version:
            (self._encoded[index],) = self._encode([self.trips[index]])
        return self._encoded[index]

    def probabilities(self, model: "Model", index: int) -> Probabilities:
        known = self._predicted.get(model)
        if known is None or not 0 <= index - known[0] < len(known[1]):
            known = self._predicted[model] = index, self._predict(model, index)
        row: Probabilities = known[1][index - known[0]]
        return row

    def _predict(self, model: "Model", start: int) -> Probabilities:
        values = self._matrix_from(start)[: _TRIPS_AT_ONCE - start % _TRIPS_AT_ONCE]
        if not isinstance(model, Layered):
            return self._with_gaps_filled(model, start, values)
        known = self._bases.get(key := (model.base, self.schema.version))
        if known is None or not 0 <= start - known[0] < len(known[1]):
            known = self._bases[key] = start, self._with_gaps_filled(model.base, start, values)
        return model.upon(values, known[1][start - known[0] :])

    def _with_gaps_filled(self, model: "Model", start: int, values: Matrix) -> Probabilities:
        probabilities = model.probabilities(values)
        if isinstance(model, FillsGaps):
            trips = self.trips[start : start + len(values)]
            for at, versions in model.versions(values, trips, self.schema):
                probabilities[at] = model.probabilities(versions).mean(axis=0)
        return probabilities

    def _encode(self, trips: Sequence[Trip]) -> list[Encoded]:
        rows = self.schema.encode_many(map(all_features, trips))
        return [(self.schema.version, row, is_novel) for row, is_novel in rows]

    def _matrix_from(self, start: int) -> Matrix:
        version = self.schema.version
        if self._matrix is None or self._matrix[0] != version or start < self._matrix[1]:
            rows = [self.encoded(index)[1] for index in range(start, len(self.trips))]
            self._matrix = version, start, np.array(rows, dtype=np.float32)
        return self._matrix[2][start - self._matrix[1] :]


class Row:
    """One trip of a block, in the forms that the members read."""

    __slots__ = ("_block", "_index", "_online")

    def __init__(self, block: Block, index: int) -> None:
        self._block = block
        self._index = index
        self._online: tuple[int, dict[int, float]] = (-1, {})

    @property
    def trip(self) -> Trip:
        return self._block.trips[self._index]

    @property
    def encoded(self) -> Encoded:
        return self._block.encoded(self._index)

    @property
    def values(self) -> Sequence[float]:
        return self._block.encoded(self._index)[1]

    @property
    def is_novel(self) -> bool:
        """Whether it has a feature or a category that the schema lacks."""
        return self._block.encoded(self._index)[2]

    def probabilities(self, model: "Model") -> Probabilities:
        return self._block.probabilities(model, self._index)

    def for_river(self) -> dict[int, float]:
        schema = self._block.schema
        if self._online[0] != schema.version:
            self._online = schema.version, river_inputs(self.values, schema.layout)
        return self._online[1]


def river_inputs(
    values: Sequence[float], layout: Layout, columns: list[int] | None = None
) -> dict[int, float]:
    """Numbers only, no NaN, and whole numbers for keys: text would bring in the hash seed."""
    inputs = {}
    for column in range(len(layout)) if columns is None else columns:
        value, categories, key = values[column], layout[column], column * _ONLINE_CATEGORIES
        if isnan(value):
            continue
        if categories is None:
            inputs[key] = value
        else:
            for code in range(min(categories, _ONLINE_CATEGORIES)):
                inputs[key + code] = 1.0 if code == value else 0.0
    return inputs


class Model(Protocol):
    def probabilities(self, values: Matrix) -> Probabilities: ...


class FillsGaps(ABC):
    """A model whose answer for a trip with unusual gaps is the mean over versions without them."""

    @abstractmethod
    def versions(
        self, values: Matrix, trips: Sequence[Trip], schema: Schema
    ) -> Iterator[tuple[int, Matrix]]:
        """The index of each such trip, and its versions."""


class Layered(ABC):
    """A quick step after a slow model. Those with the same `base` share its work on a block."""

    @property
    @abstractmethod
    def base(self) -> Model: ...

    @abstractmethod
    def upon(self, values: Matrix, probabilities: Probabilities) -> Probabilities:
        """Its answer, given that of `base`."""

    def probabilities(self, values: Matrix) -> Probabilities:
        return self.upon(values, self.base.probabilities(values))
