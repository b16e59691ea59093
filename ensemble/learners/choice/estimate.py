"""Estimated coefficients, and what can be said about their precision."""

from dataclasses import dataclass
from math import erfc, log, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

Z_95 = 1.959963984540054


class Interval(NamedTuple):
    """A figure with its 95% confidence interval."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, error: float) -> "Interval":
        return cls(float(value), float(value - Z_95 * error), float(value + Z_95 * error))

    def __str__(self) -> str:
        return f"{self.value:.3g} ({self.low:.3g} to {self.high:.3g})"


def two_sided_p(t_ratio: float) -> float:
    return erfc(abs(t_ratio) / sqrt(2))


@dataclass(frozen=True, eq=False)
class Estimate:
    names: tuple[str, ...]
    values: Array
    log_likelihood: float
    covariance: Array
    """Classical: the inverse of the information."""
    robust_covariance: Array
    """The sandwich, over units or over their clusters."""
    units: int
    """The independent units or clusters, such as travellers."""
    observations: int
    """The sample size in BIC."""

    def __getitem__(self, name: str) -> float:
        return float(self.values[self.names.index(name)])

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def robust_errors(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self.robust_covariance), np.finfo(float).tiny))

    @property
    def t_ratios(self) -> Array:
        return self.values / self.errors

    @property
    def robust_t_ratios(self) -> Array:
        return self.values / self.robust_errors

    @property
    def aic(self) -> float:
        return 2 * len(self.names) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return len(self.names) * log(self.observations) - 2 * self.log_likelihood

    def interval(self, name: str) -> Interval:
        return Interval.around(self[name], self.robust_errors[self.names.index(name)])

    def ratio(self, above: str, below: str, factor: float = 1.0) -> Interval | None:
        """By the delta method on the robust covariance. None if `below` is absent or 0."""
        if above not in self.names or below not in self.names or not self[below]:
            return None
        indexes = [self.names.index(above), self.names.index(below)]
        ratio = self[above] / self[below]
        slope = np.array([1, -ratio]) * factor / self[below]
        variance = slope @ self.robust_covariance[np.ix_(indexes, indexes)] @ slope
        return Interval.around(ratio * factor, sqrt(max(variance, 0.0)))

    def table(self) -> dict[str, dict[str, Any]]:
        """Plain data, by coefficient."""
        columns = {
            "value": self.values.tolist(),
            "error": self.errors.tolist(),
            "t": self.t_ratios.tolist(),
            "robust_error": self.robust_errors.tolist(),
            "robust_t": self.robust_t_ratios.tolist(),
            "robust_p": [two_sided_p(t_ratio) for t_ratio in self.robust_t_ratios],
        }
        return {
            name: {key: column[index] for key, column in columns.items()}
            for index, name in enumerate(self.names)
        }
