"""What each trip's traveller would be expected to do, by a model that never saw that traveller."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from drift.ranges import Array
from ensemble.members.tastes.strangers import as_strangers
from ensemble.trips.places import DISTANCE, HOUR, WEEKDAY
from ensemble.trips.training_set import TrainingSet
from ensemble.trips.values import Kind, name_key
from modeshift.analyses.trips import Rows, Trips
from modeshift.studies.holdout import SEED, as_arrays

_MOST_TRIPS = 40_000
# A column tells two periods apart if less than this share of one's values occurs in the other.
_LEAST_OVERLAP = 0.2


class Expectations:
    def __init__(self, trips: Trips, left_out: Collection[str] = ()) -> None:
        self._trips, unwanted = trips, set(map(name_key, left_out))
        kinds: dict[str, Kind] = dict.fromkeys((DISTANCE, HOUR, WEEKDAY), "number")
        kinds |= {
            n: kind for n, kind in trips.survey.columns.items() if name_key(n) not in unwanted
        }
        unlabelled = (replace(trip, mode=trips.modes[0]) for trip in trips.for_learning())
        self._set = as_arrays(unlabelled, kinds, trips.config.schema_).training_set(trips.units + 1)

    def of_modes(self, learnt: Rows) -> Array:
        """For every trip, from the labelled ones among `learnt`."""
        trips = self._trips
        known = learnt[trips.is_labelled[learnt]]
        expected = self._fitted(known, trips.labels, tuple(trips.modes))
        # With few travellers a model may do worse than none. So it counts for as much as it
        # explains (Angelopoulos, Duchi and Zrnic 2023).
        said, taken = (each - each.mean(axis=0) for each in (expected[known], trips.taken(known)))
        trust = np.clip((said * taken).sum() / max((said**2).sum(), 1e-300), 0, 1)
        shrunk: Array = trust * expected + (1 - trust) * trips.taken(known).mean(axis=0)
        return shrunk

    def of_later(self, earlier: Rows, later: Rows) -> Array:
        """For every trip, the chance that one like it is among the later ones."""
        is_later = np.zeros(len(self._trips.all), np.intp)
        is_later[later] = 1
        return self._fitted(np.union1d(earlier, later), is_later, ("earlier", "later"))[:, 1]

    def forget_period(self, earlier: Rows, later: Rows) -> None:
        """Blank the columns that give away the period, such as a running number."""
        for cells, column in zip(self._set.values.T, self._set.columns, strict=True):
            first, second = (cells[rows][~np.isnan(cells[rows])] for rows in (earlier, later))
            if len(first) and len(second):
                is_within = (first.min() <= second) & (second <= first.max())
                is_seen = is_within if column.categories is None else np.isin(second, first)
                if is_seen.mean() >= _LEAST_OVERLAP:
                    continue
            cells[:] = np.nan

    def _fitted(self, learnt: Rows, labels: NDArray[np.intp], names: tuple[str, ...]) -> Array:
        is_learnt = np.zeros(len(labels), bool)
        is_learnt[learnt[:: len(learnt) // _MOST_TRIPS + 1]] = True
        trips: TrainingSet = replace(self._set, labels=labels.astype(np.int16), modes=names)
        return as_strangers(trips, is_learnt, SEED)
