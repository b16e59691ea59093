"""A feature as groups of trips, such as regions."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ensemble.errors import ConfigError, suggest
from ensemble.trips.rows import Matrix
from ensemble.trips.schema import Column
from ensemble.trips.training_set import TrainingSet
from ensemble.trips.values import name_key

# A number with more values than this is a measure, and not the code of a region.
_MOST_CODES = 60
_FIFTHS = (0.2, 0.4, 0.6, 0.8)


def group_column(columns: Sequence[Column], name: str) -> int:
    for index, column in enumerate(columns):
        if name_key(column.name) == name_key(name):
            return index
    raise ConfigError(f"the group {name!r} is no feature{suggest(name, (c.name for c in columns))}")


class Grouping:
    """A group for each value, or for each fifth of a measure. Group 0 has all other trips."""

    def __init__(self, trips: TrainingSet, name: str | None) -> None:
        self.names = ["(missing)"]
        self._column = 0
        self._lowest = self._highest = np.zeros(0, np.float32)
        if name is None or name_key(name) not in (name_key(c.name) for c in trips.columns):
            return
        self._column = group_column(trips.columns, name)
        cells, categories = trips.values[:, self._column], trips.columns[self._column].categories
        cells = cells[~np.isnan(cells)]
        self._lowest = self._highest = codes = np.unique(cells)
        if categories is not None:
            self.names += [categories[int(code)] for code in codes]
        elif len(codes) <= _MOST_CODES:
            self.names += map(_numeral, codes)
        else:
            edges = np.unique(np.quantile(cells, _FIFTHS, method="lower"))
            self._lowest = np.full(len(edges) + 1, -np.inf, np.float32)
            self._highest = np.append(edges, np.float32(np.inf))
            ends = list(map(_numeral, edges))
            between = [f"over {low} to {high}" for low, high in pairwise(ends)]
            self.names += [f"up to {ends[0]}", *between, f"over {ends[-1]}"]

    def __call__(self, values: Matrix) -> NDArray[np.intp]:
        cells = values[:, self._column]
        indexes = np.searchsorted(self._highest, cells)
        return np.where(cells >= np.append(self._lowest, np.nan)[indexes], indexes + 1, 0)


def _numeral(number: np.float32) -> str:
    return np.format_float_positional(number, trim="-")
