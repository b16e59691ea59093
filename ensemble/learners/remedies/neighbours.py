"""Each trip's nearest trips, over numbers and categories together."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from sklearn.neighbors import NearestNeighbors

from ensemble.learners.design import Design
from ensemble.trips.rows import Matrix
from ensemble.trips.screening import strongest_columns
from ensemble.trips.training_set import TrainingSet

_MOST_COLUMNS = 60
_MOST_COMPARED = 5000


def as_points(trips: TrainingSet) -> Matrix:
    """Another category is as far off as one standard deviation. A missing number is the mean."""
    values, layout = trips.values, trips.layout
    columns = strongest_columns(values, trips.labels, layout, _MOST_COLUMNS)
    columns = columns[~np.isnan(values[:, columns]).all(axis=0)]
    if not len(columns):
        return np.zeros((len(values), 1), np.float32)
    values, layout = values[:, columns], tuple(layout[column] for column in columns)
    points = Design(values, layout, fill_missing=True)(values)
    points -= points.mean(axis=0, dtype=np.float64)
    scales = points.std(axis=0, dtype=np.float64)
    scales[layout.count(None) :] = np.sqrt(2)
    points /= np.where(scales > 0, scales, 1)
    return points


def nearest(trips: TrainingSet, k: int, seed: int) -> NDArray[np.intp]:
    """For each trip, the rows of the `k` nearest others, or of all others where there are fewer.

    Exact up to 5,000 trips. A larger window is cut into compact cells, which are searched apart.
    """
    points, k = as_points(trips), min(k, len(trips.labels) - 1)
    found = np.zeros((len(points), k), np.intp)
    # Shuffled, so that ties do not all go to the oldest trips.
    for rows in _cells(points, np.random.default_rng(seed).permutation(len(points))) if k else ():
        search = NearestNeighbors(n_neighbors=k, algorithm="brute").fit(points[rows])
        found[rows] = rows[search.kneighbors(return_distance=False)]
    return found


def _cells(points: Matrix, rows: NDArray[np.intp]) -> Iterator[NDArray[np.intp]]:
    """Halves the trips across their principal axis until each part is small enough."""
    if len(rows) <= _MOST_COMPARED:
        yield rows
        return
    sample = points[rows[:1000]] - points[rows[:1000]].mean(axis=0)
    axis = np.linalg.eigh(sample.T @ sample)[1][:, -1]
    for half in np.array_split(np.argsort(points[rows] @ axis, stable=True), 2):
        yield from _cells(points, rows[np.sort(half)])
