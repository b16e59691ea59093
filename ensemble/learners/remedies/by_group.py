"""Oversampling within a mode (Japkowicz 2001): its trips are evened out over groups."""

import numpy as np

from ensemble.learners.remedies.groups import Grouping
from ensemble.learners.remedies.growth import Rows, grown
from ensemble.learners.remedies.minority import raised_counts
from ensemble.learners.remedies.settings import RemedySettings
from ensemble.trips.rows import Model
from ensemble.trips.training_set import Fitter, TrainingSet


def fit_evened(trips: TrainingSet, remedy: RemedySettings, seed: int, fit: Fitter) -> Model:
    return fit(evened(trips, remedy.ratio, remedy.group, seed))


def evened(trips: TrainingSet, ratio: float, group: str | None, seed: int) -> TrainingSet:
    """Raises each smaller mode to the ratio with copies, which go to its smallest groups."""
    random = np.random.default_rng(seed)
    groups = Grouping(trips, group)(trips.values)
    wanted: list[tuple[Rows, int]] = []
    for mode, more in enumerate((raised_counts(trips.counts, ratio) - trips.counts).tolist()):
        if more:
            rows = np.flatnonzero(trips.labels == mode)
            parts = [rows[groups[rows] == each] for each in np.unique(groups[rows])]
            wanted += zip(parts, _levelling([len(part) for part in parts], more), strict=True)
    return grown(
        trips, wanted, lambda rows, count: trips.values[np.resize(random.permutation(rows), count)]
    )


def _levelling(sizes: list[int], more: int) -> list[int]:
    """Shares out `more` as water fills a vessel: the lowest first.

    >>> _levelling([1, 3, 20], 10)
    [6, 4, 0]
    """
    level = ((np.cumsum(sorted(sizes)) + more) / np.arange(1, len(sizes) + 1)).min()
    return [max(round(level) - size, 0) for size in sizes]
