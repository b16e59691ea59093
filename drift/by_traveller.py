"""Means whose errors count travellers, since one person's trips are not independent.

The variance is the linearised one of survey statistics. With few travellers, or very unequal ones,
it is itself uncertain, so intervals and p-values use Student's t for their effective number.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

from drift.ranges import Array

Units = NDArray[np.intp]
"""For each trip, the number of its traveller, counted from 0."""


def units_of(travellers: NDArray[np.int64]) -> Units:
    """In the order of their first trips. A trip whose traveller is 0, or unknown, stands alone.

    >>> units_of(np.array([7, 0, 3, 7, 0])).tolist()
    [0, 1, 2, 0, 3]
    """
    named = np.where(travellers == 0, -np.arange(1, len(travellers) + 1), travellers)
    _, firsts, units = np.unique(named, return_index=True, return_inverse=True)
    ranks: Units = firsts.argsort().argsort()[units]
    return ranks


class Mean(NamedTuple):
    estimate: float
    standard_error: float
    freedom: float
    """One less than the effective number of travellers."""
    travellers: int

    @classmethod
    def of_travellers(cls, values: Array, weights: Array) -> Self:
        """From a value and a weight for each traveller.

        >>> Mean.of_travellers(np.array([1.0, 3.0, 9.0]), np.array([1.0, 1.0, 0.0]))
        Mean(estimate=2.0, standard_error=1.0, freedom=1.0, travellers=2)
        """
        values, weights = values[weights > 0], weights[weights > 0]
        if (count := len(weights)) < 2:
            return cls(float(values.sum()), np.inf, 0.0, count)
        shares = weights / weights.sum()
        mean = float((shares * values).sum())
        # Each one's own pull on the mean is undone, as leaving it out would (Bell and McCaffrey).
        variance = ((shares * (values - mean)) ** 2 / np.maximum(1 - shares, 1e-12)).sum()
        return cls(mean, float(variance**0.5), float(1 / (shares**2).sum() - 1), count)

    @classmethod
    def of_trips(cls, values: Array, weights: Array, units: Units) -> Self:
        return cls.of_travellers(*means_by_unit(values, weights, units))

    def less(self, other: "Mean") -> "Mean":
        """The difference from the mean of other travellers, with Welch's degrees of freedom."""
        both = self, other
        variance = sum(each.standard_error**2 for each in both)
        spread = sum(each.standard_error**4 / max(each.freedom, 1e-9) for each in both)
        freedom = variance**2 / spread if 0 < spread < np.inf else min(self.freedom, other.freedom)
        travellers = self.travellers + other.travellers
        return Mean(self.estimate - other.estimate, variance**0.5, freedom, travellers)

    @property
    def margin(self) -> float:
        """Half the width of the 95% interval."""
        return float(stdtrit(self.freedom, 0.975)) * self.standard_error if self.freedom else np.inf

    @property
    def p_value(self) -> float:
        """Of a true mean of 0, on both sides."""
        if not self.freedom:
            return 1.0
        t = abs(self.estimate) / max(self.standard_error, 1e-12)
        return float(2 * stdtr(self.freedom, -t))


def means_by_unit(
    values: Array, weights: Array, units: Units, count: int = 0
) -> tuple[Array, Array]:
    """Each traveller's mean, or 0, and the sum of their weights."""
    totals = np.bincount(units, weights, count).astype(float)
    return np.bincount(units, weights * values, count) / np.maximum(totals, 1e-300), totals


def change_within(values: Array, weights: Array, units: Units, since: int) -> Mean:
    """How travellers' own means have changed from the trips before `since` to the rest.

    Only those with trips in both periods count, each by how precisely their change is known.
    """
    count = int(units.max(initial=-1)) + 1
    before, earlier = means_by_unit(values[:since], weights[:since], units[:since], count)
    after, later = means_by_unit(values[since:], weights[since:], units[since:], count)
    return Mean.of_travellers(after - before, earlier * later / np.maximum(earlier + later, 1e-300))
