"""Searching for the group of trips on which a model's errors lean one way.

A group is the trips that lie in each of one to three ranges. The search is greedy, and its
result is chosen from thousands: whoever uses it must pay for that, or test it on other trips.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]

_MOST_CUTS = 24
_COMMONEST_CATEGORIES = 16
# Added to a group's variance, so that a few trips of a rare mode do not make a group.
_SMALLEST_VARIANCE = 2.0
_CELLS_AT_ONCE = 50_000


class Range(NamedTuple):
    """Values over `low`, up to and with `high`. A missing value lies in no range."""

    column: int
    low: float
    high: float


Group = tuple[Range, ...]


class GroupSearch:
    """`errors` are taken less expected, and `variances` are theirs; both have a column a mode.

    >>> values = np.arange(100.0)[:, None]
    >>> errors = np.where(values < 20, 0.5, 0.0)
    >>> GroupSearch(values, [False], errors, np.full((100, 1), 0.25)).groups(0, 1)
    [(Range(column=0, low=-inf, high=19.0),)]
    """

    def __init__(
        self, values: Array, categorical: list[bool], errors: Array, variances: Array
    ) -> None:
        self._columns, self._lows, self._highs = _candidates(values, categorical)
        self._inside = _inside(values, self._columns, self._lows, self._highs)
        self._totals = variances.sum(axis=0) + 1e-9
        # What all trips have in common is no sign of a group.
        errors = errors - variances * (errors.sum(axis=0) / self._totals)
        self._terms = np.stack([errors, variances], axis=2).astype(np.float32)
        sums = self._inside @ self._terms.reshape(len(values), -1)
        self._singles = _evidence(sums.reshape(-1, len(self._totals), 2), self._totals)

    @property
    def evidence(self) -> Array:
        """For each mode, about the log-likelihood that its best single range would gain."""
        strongest: Array = self._singles.max(axis=0, initial=0)
        return strongest

    def groups(self, mode: int, most_ranges: int) -> list[Group]:
        """The best few groups of each size, for one mode."""
        if not len(self._columns):
            return []
        best = int(self._singles[:, mode].argmax())
        found: list[tuple[int, ...]] = [(best,)]
        # Either side of the best cut may hold the group.
        sides: list[tuple[int, ...]] = [
            (side,) for side in dict.fromkeys([best, self._opposite(best)])
        ]
        if most_ranges > 1:
            seconds = self._narrowed(mode, sides)
            pairs = self._narrowed(mode, [pair[1:] for pair in seconds])
            found += pairs
            if most_ranges > 2:
                found += self._narrowed(mode, pairs)
        distinct = dict.fromkeys(tuple(sorted(set(group))) for group in found)
        return [tuple(map(self._range, group)) for group in distinct]

    def other_side(self, mode: int) -> list[Group]:
        """The trips beyond the best single cut, which stand out just as much."""
        if not len(self._columns):
            return []
        return [(self._range(self._opposite(int(self._singles[:, mode].argmax()))),)]

    def _narrowed(self, mode: int, groups: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
        members = np.array([self._inside[list(group)].prod(axis=0) for group in groups])
        terms = members.T[:, :, None] * self._terms[:, None, mode]
        sums = (self._inside @ terms.reshape(len(terms), -1)).reshape(-1, len(groups), 2)
        best = _evidence(sums, self._totals[mode]).argmax(axis=0).tolist()
        return [(*group, more) for group, more in zip(groups, best, strict=True)]

    def _opposite(self, index: int) -> int:
        return index + int(np.isinf(self._lows[index])) - int(np.isinf(self._highs[index]))

    def _range(self, index: int) -> Range:
        low, high = float(self._lows[index]), float(self._highs[index])
        return Range(int(self._columns[index]), low, high)


def _inside(values: Array, columns: NDArray[np.intp], lows: Array, highs: Array) -> Array:
    """One row a range, one column a trip. It is made in parts that fit the processor's cache."""
    by_column, step = np.ascontiguousarray(values.T), _CELLS_AT_ONCE // len(values) + 1
    inside = np.empty((len(columns), len(values)), np.float32)
    for first in range(0, len(columns), step):
        some = slice(first, first + step)
        cells = by_column[columns[some]]
        inside[some] = (cells > lows[some, None]) & (cells <= highs[some, None])
    return inside


def _evidence(sums: Array, total_variance: Any) -> Array:
    """Half the score statistic of a group against the other trips."""
    errors, variances = sums[..., 0], sums[..., 1]
    spread = np.maximum(variances * (1 - variances / total_variance), 0) + _SMALLEST_VARIANCE
    evidence: Array = errors**2 / spread / 2
    return evidence


def _candidates(values: Array, categorical: list[bool]) -> tuple[NDArray[np.intp], Array, Array]:
    """Both sides of each cut, the lower one first, and then each common category."""
    steps = int(np.clip(np.sqrt(len(values)) / 2, 4, _MOST_CUTS + 1))
    ordered, present = np.sort(values.T), np.count_nonzero(~np.isnan(values), axis=0)
    places = np.maximum(present[:, None] * np.arange(steps + 1) // steps - 1, 0)
    cuts = np.take_along_axis(ordered, places, axis=1)
    # The least value is a cut only where it is common, or where it is one of two.
    useful = cuts[:, :-1] < cuts[:, -1:]
    useful[:, :-1] &= cuts[:, :-2] < cuts[:, 1:-1]
    useful[:, 0] &= cuts[:, 1] == cuts[:, -1]
    useful[categorical] = False
    at = cuts[:, :-1][useful]
    far = np.full_like(at, np.inf)
    columns = [np.nonzero(useful)[0].repeat(2)]
    lows, highs = [np.column_stack([-far, at]).ravel()], [np.column_stack([at, far]).ravel()]
    for column in np.flatnonzero(categorical):
        counts = np.bincount(ordered[column, : present[column]].astype(int))
        codes = np.argsort(-counts, stable=True)[: np.count_nonzero(counts)]
        codes = codes[:_COMMONEST_CATEGORIES].astype(values.dtype)
        columns.append(np.full(len(codes), column))
        lows.append(codes - 0.5)
        highs.append(codes + 0.5)
    return np.concatenate(columns), np.concatenate(lows), np.concatenate(highs)
