"""Searching for the group of trips on which a model's errors lean one way.

A group is the trips that lie in each of one to three ranges. The search is greedy, and its
result is chosen from thousands: whoever uses it must pay for that, or test it on other trips.
"""

from typing import Any

import numpy as np

from drift.ranges import Array, Range, Ranges

# Added to a group's variance, so that a few trips of a rare mode do not make a group.
_SMALLEST_VARIANCE = 2.0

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
        self._ranges = Ranges(values, categorical)
        self._totals = variances.sum(axis=0) + 1e-9
        # What all trips have in common is no sign of a group.
        errors = errors - variances * (errors.sum(axis=0) / self._totals)
        self._terms = np.stack([errors, variances], axis=2).astype(np.float32)
        sums = self._ranges.sums(self._terms.reshape(len(values), -1))
        self._singles = _evidence(sums.reshape(-1, len(self._totals), 2), self._totals)

    @property
    def evidence(self) -> Array:
        """For each mode, about the log-likelihood that its best single range would gain."""
        strongest: Array = self._singles.max(axis=0, initial=0)
        return strongest

    def groups(self, mode: int, most_ranges: int) -> list[Group]:
        """The best few groups of each size, for one mode."""
        if not self._ranges:
            return []
        best = int(self._singles[:, mode].argmax())
        found: list[tuple[int, ...]] = [(best,)]
        # Either side of the best cut may hold the group.
        sides: list[tuple[int, ...]] = [
            (side,) for side in dict.fromkeys([best, self._ranges.opposite(best)])
        ]
        if most_ranges > 1:
            seconds = self._narrowed(mode, sides)
            pairs = self._narrowed(mode, [pair[1:] for pair in seconds])
            found += pairs
            if most_ranges > 2:
                found += self._narrowed(mode, pairs)
        distinct = dict.fromkeys(tuple(sorted(set(group))) for group in found)
        return [tuple(map(self._ranges.range, group)) for group in distinct]

    def other_side(self, mode: int) -> list[Group]:
        """The trips beyond the best single cut, which stand out just as much."""
        if not self._ranges:
            return []
        best = int(self._singles[:, mode].argmax())
        return [(self._ranges.range(self._ranges.opposite(best)),)]

    def _narrowed(self, mode: int, groups: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
        members = np.array([self._ranges.inside(group) for group in groups])
        terms = members.T[:, :, None] * self._terms[:, None, mode]
        sums = self._ranges.sums(terms.reshape(len(terms), -1)).reshape(-1, len(groups), 2)
        best = _evidence(sums, self._totals[mode]).argmax(axis=0).tolist()
        return [(*group, more) for group, more in zip(groups, best, strict=True)]


def _evidence(sums: Array, total_variance: Any) -> Array:
    """Half the score statistic of a group against the other trips."""
    errors, variances = sums[..., 0], sums[..., 1]
    spread = np.maximum(variances * (1 - variances / total_variance), 0) + _SMALLEST_VARIANCE
    evidence: Array = errors**2 / spread / 2
    return evidence
