"""Adding made trips to a window, within a bound on time and memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil

import numpy as np
from numpy.typing import NDArray

from ensemble.trips.rows import Matrix
from ensemble.trips.training_set import TrainingSet

Rows = NDArray[np.intp]

_MOST_TRIPS = 20_000
_MOST_CELLS = 2_000_000


def grown(
    trips: TrainingSet, wanted: Sequence[tuple[Rows, int]], make: Callable[[Rows, int], Matrix]
) -> TrainingSet:
    """`wanted` pairs some trips of one mode with how many more like them there should be.

    No more are made than the window holds, or than the bounds allow. Where that is too few, the
    made trips weigh more. They have no traveller.
    """
    wanted = [(rows, more) for rows, more in wanted if more > 0]
    if not wanted:
        return trips
    most = min(len(trips.labels), _MOST_TRIPS, _MOST_CELLS / len(trips.columns))
    share = min(most / sum(more for _, more in wanted), 1)
    values, labels, weights = [trips.values], [trips.labels], [trips.weights_or_ones]
    for rows, more in wanted:
        made = ceil(more * share)
        values.append(make(rows, made))
        labels.append(np.full(made, trips.labels[rows[0]]))
        weights.append(np.full(made, weights[0][rows].mean() * more / made))
    return replace(
        trips,
        values=np.concatenate(values),
        labels=np.concatenate(labels),
        travellers=np.pad(trips.travellers, (0, sum(map(len, labels[1:])))),
        weights=np.concatenate(weights),
    )
