"""Undoing what a remedy does to the probabilities.

Dividing by each mode's lift would do for a model that is exactly right. Trees learn a lifted
mode's trips by heart, and undersampling has no single lift, so the correction is measured.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import log_softmax

from ensemble.learners.remedies.groups import Grouping
from ensemble.numerics.softmax import softmax
from ensemble.trips.rows import Probabilities
from ensemble.trips.training_set import TrainingSet

# A tree's 0 must stay correctable.
_FLOOR = 1e-5
_SLOPE_BOUNDS = (0.0, 3.0)


class Calibration:
    """A slope on the log probabilities, a bias for each mode, and an offset for each group.

    They minimise the log loss. The biases are free, so each mode's probabilities then sum to its
    trips. The slope and the offsets are drawn towards no change, which matters when trips are few.
    """

    def __init__(self, raw: Probabilities, trips: TrainingSet, grouping: Grouping) -> None:
        """`raw` comes from models that never saw these trips. Every mode has one."""
        logs, weights = np.log(raw + _FLOOR), trips.weights_or_ones
        rows, modes = np.arange(len(raw)), raw.shape[1]
        groups, taken = grouping(trips.values), np.zeros((len(grouping.names), modes))
        np.add.at(taken, (groups, trips.labels), weights)
        totals = taken.sum(axis=0)
        # In these units each parameter has about the same curvature, however rare its mode.
        units = 1 / np.sqrt(np.concatenate([[totals.sum()], totals, taken.ravel() + 1]))

        def unpacked(scaled: Probabilities) -> tuple[float, Probabilities, Probabilities]:
            slope, biases, offsets = np.split(scaled * units, [1, 1 + modes])
            return float(slope[0]), biases, offsets.reshape(-1, modes)

        def loss(scaled: Probabilities) -> tuple[float, Probabilities]:
            slope, biases, offsets = unpacked(scaled)
            fitted = log_softmax(slope * logs + (biases + offsets)[groups], axis=1)
            errors = np.exp(fitted) * weights[:, None]
            errors[rows, trips.labels] -= weights
            by_group = np.column_stack([np.bincount(groups, e, len(taken)) for e in errors.T])
            penalty = ((slope - 1) ** 2 + (offsets**2).sum()) / 2
            gradient = [(errors * logs).sum() + slope - 1], by_group.sum(axis=0), by_group + offsets
            value = penalty - (weights * fitted[rows, trips.labels]).sum()
            return value, np.concatenate(gradient, axis=None) * units

        lifts = np.log(totals / ((raw + _FLOOR) * weights[:, None]).sum(axis=0))
        start = np.concatenate([[1], lifts, np.zeros(taken.size)]) / units
        bounds = [tuple(_SLOPE_BOUNDS / units[0])] + [(None, None)] * (len(units) - 1)
        best = minimize(loss, start, jac=True, bounds=bounds, options={"maxiter": 200})
        self._slope, biases, offsets = unpacked(best.x)
        self._biases = biases + offsets

    def __call__(self, raw: Probabilities, groups: NDArray[np.intp]) -> Probabilities:
        return softmax(self._slope * np.log(raw + _FLOOR) + self._biases[groups])
