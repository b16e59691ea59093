"""Filling a trip's gaps from the training trips that are most like it: hot-deck imputation.

A learner cannot know what to do with a gap that it never met. LightGBM, for one, reads it as 0.
A median would make the answer too sure, so the trip is predicted once for each of several donors.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ensemble.history.areas import AREA_PREFIX
from ensemble.trips.places import DISTANCE, PER_KM, SAME_ZONE
from ensemble.trips.rows import Matrix
from ensemble.trips.schema import Schema
from ensemble.trips.training_set import TrainingSet
from ensemble.trips.trip import Trip, all_features
from ensemble.trips.validation import HISTORY_PREFIX

_NEAREST, _MOST_DONORS, _MOST_CELLS = 16, 512, 100_000
_FEW_GAPS, _RARE_SHARE, _COMMON_SHARE = 10, 0.02, 0.1
_SIGNS_OF_PLACES = DISTANCE, SAME_ZONE, f"{AREA_PREFIX}this_far"
_FROM_PLACES = DISTANCE, SAME_ZONE, PER_KM, AREA_PREFIX
_SMALLEST_SPREAD = 1e-30


def most_rare_gaps(trips: int) -> float:
    """With more gaps than this in a column, a learner can tell what they mean.

    >>> most_rare_gaps(50), most_rare_gaps(200), most_rare_gaps(5000)
    (5.0, 10, 100.0)
    """
    return min(max(_FEW_GAPS, _RARE_SHARE * trips), _COMMON_SHARE * trips)


class Donors:
    """A sample of a model's training trips, in the columns that it reads."""

    def __init__(self, trips: TrainingSet, read: list[int]) -> None:
        signs = [at for at, column in enumerate(trips.columns) if column.name in _SIGNS_OF_PLACES]
        self._columns = np.array(sorted({*read, *signs}), np.intp)
        columns = [trips.columns[at] for at in self._columns]
        self._is_sign = np.isin(self._columns, signs)
        self._is_category = np.array([c.categories is not None for c in columns], bool)
        self._from_places = np.array([c.name.startswith(_FROM_PLACES) for c in columns], bool)
        # A complete trip has gaps there too, as for a mode that its traveller never took.
        is_history = np.array([c.name.startswith(HISTORY_PREFIX) for c in columns], bool)
        gaps = np.isnan(trips.values).sum(axis=0)[self._columns]
        is_rare = gaps <= most_rare_gaps(len(trips.labels))
        self._is_expected = is_rare & (self._is_sign | ~is_history)
        size = max(min(_MOST_DONORS, _MOST_CELLS // max(len(columns), 1)), _NEAREST)
        sample = np.random.default_rng(0).permutation(len(trips.labels))[:size]
        self._values = trips.values[np.ix_(sample, self._columns)]
        spreads = np.where(self._is_category, 0, _quartile_ranges(self._values))
        self._spreads = np.fmax(spreads, _SMALLEST_SPREAD)

    def versions(
        self, values: Matrix, trips: Sequence[Trip], schema: Schema
    ) -> Iterator[tuple[int, Matrix]]:
        """The index of each trip that has gaps to fill, and its row as each donor fills it."""
        unexpected = np.isnan(values.take(self._columns, axis=1)) & self._is_expected
        if not np.count_nonzero(unexpected):
            return
        for at in np.flatnonzero(unexpected.any(axis=1)).tolist():
            gaps = unexpected[at]
            if (gaps & self._is_category).any():
                # A category that is new has no code either, but is not one of the old ones.
                absent = list(schema.absent(all_features(trips[at])))
                gaps = gaps & (~self._is_category | np.isin(self._columns, absent))
            if gaps.any():
                yield at, self._filled(values[at], gaps)

    def _filled(self, row: Matrix, gaps: NDArray[np.bool_]) -> Matrix:
        lacking = np.isnan(self._values[:, gaps]).sum(axis=1)
        if (gaps & self._is_sign).any():
            gaps = gaps | self._from_places
        own = row[self._columns]
        given = ~np.isnan(own) & ~gaps
        spreads = self._spreads[given]
        apart = np.fmin(np.abs(self._values[:, given] - own[given]), spreads) / spreads
        nearest = np.lexsort((apart.sum(axis=1), lacking))[:_NEAREST]
        versions = np.tile(row, (len(nearest), 1))
        versions[:, self._columns[gaps]] = self._values[nearest][:, gaps]
        return versions


def _quartile_ranges(values: Matrix) -> Matrix:
    known = (~np.isnan(values)).sum(axis=0)
    low, high = np.take_along_axis(np.sort(values, axis=0), known * [[1], [3]] // 4, axis=0)
    ranges: Matrix = high - low
    return ranges
