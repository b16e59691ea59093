"""River's `StandardScaler | SoftmaxRegression`, with its weights in an array.

River keeps them in a dictionary for each mode, which at 20 modes costs more than the rest of the
ensemble together. A test holds the two to the same predictions.
"""

from itertools import repeat
from math import nan

import numpy as np
from numpy.typing import NDArray

from ensemble.numerics.softmax import softmax

Vector = NDArray[np.float64]
Given = NDArray[np.bool_] | None
"""Which inputs a trip has. None if it has them all, which spares the masking."""


class OnlineLogistic:
    """Multiclass, where the paper used River's binary model."""

    def __init__(self, seed: int, l2: float = 0, learning_rate: float = 0.01) -> None:
        self._l2, self._rate = float(l2), float(learning_rate)
        if not 0 < self._rate <= 1:
            raise ValueError(f"learning_rate must be above 0 and at most 1, not {learning_rate}")
        self._keys: dict[int, None] = {}
        self._modes: list[int] = []
        self._weights = np.zeros((0, 0))
        self._counts, self._means, self._variances, self._scales = (np.zeros(0) for _ in range(4))

    def predict_proba_one(self, x: dict[int, float]) -> dict[int, float]:
        if not self._modes:
            return {}
        probabilities = self._probabilities(self._standardised(*self._read(x)))
        return dict(zip(self._modes, probabilities.tolist(), strict=True))

    def learn_one(self, x: dict[int, float], y: int) -> None:
        values, given = self._read(x)
        if given is not None and not x.keys() <= self._keys.keys():
            self._add_inputs(x)
            values, given = self._read(x)
        self._learn_scales(values, given)
        inputs = self._standardised(values, given)
        errors = self._probabilities(inputs) if self._modes else np.zeros(0)
        if y not in self._modes:
            self._modes.append(y)
            self._weights = np.pad(self._weights, ((0, 1), (0, 0)))
            errors = np.append(errors, 0.0)
        errors[self._modes.index(y)] -= 1
        if self._l2:
            self._weights *= 1 - self._rate * self._l2 * (1 if given is None else given)
        self._weights -= (self._rate * errors)[:, None] * inputs

    def contributions_one(self, x: dict[int, float]) -> tuple[list[int], list[int], Vector]:
        """Its inputs, its modes, and what each input adds to each mode's log-odds."""
        return list(self._keys), self._modes, (self._weights * self._standardised(*self._read(x))).T

    def importance(self) -> dict[int, float]:
        """By input: how much its weights differ between the modes."""
        spread = self._weights.var(axis=0) if self._modes else ()
        return dict(zip(self._keys, spread, strict=True))

    def _read(self, x: dict[int, float]) -> tuple[Vector, Given]:
        if list(x) == list(self._keys):
            return np.fromiter(x.values(), float, len(x)), None
        values = np.fromiter(map(x.get, self._keys, repeat(nan)), float, len(self._keys))
        return values, values == values

    def _standardised(self, values: Vector, given: Given) -> Vector:
        inputs = (values - self._means) * self._scales
        return inputs if given is None else np.where(given, inputs, 0.0)

    def _probabilities(self, inputs: Vector) -> Vector:
        # Not a matrix product, since BLAS may sum in another order on another number of threads.
        return softmax(np.add.reduce(self._weights * inputs, axis=1))

    def _learn_scales(self, values: Vector, given: Given) -> None:
        """Welford's running mean and variance."""
        self._counts += 1.0 if given is None else given
        if given is not None:
            values = np.where(given, values, self._means)
        before = values - self._means
        self._means += before / self._counts
        excess = before * (values - self._means) - self._variances
        self._variances += (excess if given is None else given * excess) / self._counts
        self._scales = np.where(self._variances > 0, self._variances, np.inf) ** -0.5

    def _add_inputs(self, x: dict[int, float]) -> None:
        self._keys |= dict.fromkeys(x)
        new = len(self._keys) - len(self._counts)
        self._weights = np.pad(self._weights, ((0, 0), (0, new)))
        self._counts, self._means, self._variances = (
            np.pad(each, (0, new)) for each in (self._counts, self._means, self._variances)
        )
