"""The ranges of values from which groups of trips are made, and sums over each of them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]

_MOST_CUTS = 24
_COMMONEST_CATEGORIES = 16
# This many fit the processor's cache.
_CELLS_AT_ONCE = 50_000


class Range(NamedTuple):
    """Values over `low`, up to and with `high`. A missing value lies in no range."""

    column: int
    low: float
    high: float


def inside_all(values: Array, ranges: Iterable[Range]) -> NDArray[np.bool_]:
    """Which trips lie in all of these ranges."""
    inside = np.ones(len(values), dtype=bool)
    for column, low, high in ranges:
        inside &= (values[:, column] > low) & (values[:, column] <= high)
    return inside


class Ranges:
    """They are numbered: the lower side of each cut, the upper sides, and each common category.

    >>> ranges = Ranges(np.array([[0.0], [1.0], [1.0], [np.nan]]), [False])
    >>> ranges.range(1), ranges.sums(np.ones((4, 1))).tolist()
    (Range(column=0, low=0.0, high=inf), [[1.0], [2.0]])
    """

    def __init__(self, values: Array, categorical: list[bool]) -> None:
        self._by_column = np.ascontiguousarray(values.T)
        ordered, present = np.sort(self._by_column), self._by_column == self._by_column
        counts = np.count_nonzero(present, axis=1)
        self._cut_columns, self._cuts = _cuts(ordered, counts, categorical)
        self._categories = _common_categories(ordered, counts, categorical)
        # One column a trip. An upper side has no row: it is what is present, less the lower side.
        cuts, columns = len(self._cuts), len(present)
        self._table = np.empty((cuts + columns + len(self._categories), len(values)), np.float32)
        lower, step = self._table[:cuts], _CELLS_AT_ONCE // len(values) + 1
        for first in range(0, cuts, step):
            some = slice(first, first + step)
            lower[some] = self._by_column[self._cut_columns[some]] <= self._cuts[some, None]
        self._table[cuts : cuts + columns] = present
        for row, (column, code) in enumerate(self._categories, cuts + columns):
            self._table[row] = self._by_column[column] == code

    def __len__(self) -> int:
        return 2 * len(self._cuts) + len(self._categories)

    def range(self, number: int) -> Range:
        if (cuts := len(self._cuts)) * 2 <= number:
            column, code = self._categories[number - 2 * cuts]
            return Range(column, code - 0.5, code + 0.5)
        column, cut = int(self._cut_columns[number % cuts]), float(self._cuts[number % cuts])
        return Range(column, -np.inf, cut) if number < cuts else Range(column, cut, np.inf)

    def opposite(self, number: int) -> int:
        """The other side of its cut. A category has none, and gives itself."""
        cuts = len(self._cuts)
        return (number + cuts) % (2 * cuts) if number < 2 * cuts else number

    def inside(self, numbers: Iterable[int]) -> NDArray[np.bool_]:
        return inside_all(self._by_column.T, map(self.range, numbers))

    def sums(self, terms: Array) -> Array:
        """`terms` has a row for each trip, and the result a row for each range."""
        sums, cuts = self._table @ terms, len(self._cuts)
        upper = sums[cuts + self._cut_columns] - sums[:cuts]
        return np.concatenate([sums[:cuts], upper, sums[cuts + len(self._by_column) :]])


def _cuts(
    ordered: Array, present: NDArray[np.intp], categorical: list[bool]
) -> tuple[NDArray[np.intp], Array]:
    """Each cut's column and value. `ordered` has a sorted row for each column."""
    steps = min(max(int(ordered.shape[1] ** 0.5 / 2), 4), _MOST_CUTS + 1)
    indexes = np.maximum(present[:, None] * np.arange(steps + 1) // steps - 1, 0)
    cuts = np.take_along_axis(ordered, indexes, axis=1)
    # The least value is a cut only where it is common, or where it is one of two.
    useful = cuts[:, :-1] < cuts[:, -1:]
    useful[:, :-1] &= cuts[:, :-2] < cuts[:, 1:-1]
    useful[:, 0] &= cuts[:, 1] == cuts[:, -1]
    useful[categorical] = False
    return np.nonzero(useful)[0], cuts[:, :-1][useful]


def _common_categories(
    ordered: Array, present: NDArray[np.intp], categorical: list[bool]
) -> list[tuple[int, int]]:
    """Each one's column and code."""
    common = []
    for column in np.flatnonzero(categorical).tolist():
        counts = np.bincount(ordered[column, : present[column]].astype(int))
        codes = np.argsort(-counts, stable=True)[: np.count_nonzero(counts)]
        common += [(column, code) for code in codes[:_COMMONEST_CATEGORIES].tolist()]
    return common
