"""From utilities to probabilities."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def softmax(utilities: Array, axis: int = -1, *, shift: bool = True) -> Array:
    """`shift` guards against overflow. It changes the last bits, and so a model's predictions.

    >>> softmax(np.array([1000.0, 1000.0, -np.inf])).tolist()
    [0.5, 0.5, 0.0]
    """
    if utilities.ndim == 1:
        # The same bits. For one trip, NumPy's calls cost more than its sums.
        odds: Array = np.exp(utilities - max(utilities.tolist()) if shift else utilities)
        odds /= np.add.reduce(odds)
        return odds
    if shift:
        utilities = utilities - utilities.max(axis, keepdims=True)
    return _normalised(utilities, axis)[0]


def softmax_and_log_sum(utilities: Array, axis: int) -> tuple[Array, Array]:
    """The probabilities, and the log of their denominator."""
    top = utilities.max(axis, keepdims=True)
    probabilities, total = _normalised(utilities - top, axis)
    return probabilities, (top + np.log(total)).squeeze(axis)


def _normalised(utilities: Array, axis: int) -> tuple[Array, Array]:
    odds = np.exp(utilities)
    total = odds.sum(axis, keepdims=True)
    return odds / total, total
