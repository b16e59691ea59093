"""Which modes a remedy helps, and by how much."""

import numpy as np
from numpy.typing import NDArray

# Two trips cannot stand for thousands.
_MOST_GROWTH = 100
_MINORITY_UNDER = 0.25


def raised_counts(counts: NDArray[np.intp], ratio: float) -> NDArray[np.intp]:
    """Each mode's trips, once the smaller ones are raised to `ratio` of the commonest's.

    >>> raised_counts(np.array([1000, 600, 40, 2, 0]), 0.5).tolist()
    [1000, 600, 500, 200, 0]
    """
    raised: NDArray[np.intp] = np.clip(round(ratio * counts.max()), counts, counts * _MOST_GROWTH)
    return raised


def minority_modes(counts: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Those with under a quarter of the commonest mode's trips, or else the rarest.

    >>> minority_modes(np.array([100, 40, 20, 3])).tolist()
    [False, False, True, True]
    """
    rarest = counts[counts > 0].min()
    is_small = (counts < _MINORITY_UNDER * counts.max()) | (counts == rarest)
    minority: NDArray[np.bool_] = is_small & (counts > 0) & (counts < counts.max())
    return minority
