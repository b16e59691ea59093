"""Each mode's total over some travellers' trips, of which only a part may have a label.

The summed probabilities are corrected by the mean error on the labelled trips. Errors are
linearised, as in survey statistics: each traveller has an influence, and the variance is the sum
of their squares. A row may also be a household, or a group of travellers that was drawn by lot.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from drift.by_traveller import Units
from drift.ranges import Array

# A mode that none of n travellers has shown may still have about this share, divided by n.
_UNSEEN = 1.0
_MOST_EXPOSURE = 2.0


def effective_count(sizes: Array) -> float:
    """How many equal travellers would tell as much as these (Kish)."""
    return float(sizes.sum() ** 2 / (sizes**2).sum()) if sizes.any() else 0.0


def sums_by_unit(values: Array, units: Units, count: int) -> Array:
    """From one row a trip to one row a traveller."""
    return np.stack([np.bincount(units, column, count) for column in values.T], axis=1)


class Estimate(NamedTuple):
    """A figure for each mode."""

    value: Array
    influence: Array
    """One row a traveller."""
    freedom: float

    @classmethod
    def mean(cls, sums: Array, weights: Array) -> Self:
        """From each traveller's weighted sums, and the sum of their weights."""
        mean = sums.sum(axis=0) / (total := weights.sum() or 1.0)
        return cls(mean, (sums - np.outer(weights, mean)) / total, effective_count(weights) - 1)

    def plus(self, other: "Estimate", times: float = 1) -> "Estimate":
        """Both must have a row for the same travellers."""
        value, influence = (a + times * b for a, b in zip(self[:2], other[:2], strict=True))
        return Estimate(value, influence, min(self.freedom, other.freedom))

    def less(self, other: "Estimate") -> "Estimate":
        return self.plus(other, -1)

    def shares(self, factors: Array) -> "Estimate":
        """Of the totals, once each is multiplied by its mode's factor."""
        amounts, influence = np.maximum(self.value, 0) * factors, self.influence * factors
        shares = amounts / (total := amounts.sum() or 1.0)
        influence = (influence - np.outer(influence.sum(axis=1), shares)) / total
        return Estimate(shares, influence, self.freedom)

    @property
    def variance(self) -> Array:
        variance: Array = (self.influence**2).sum(axis=0) * (1 + 1 / max(self.freedom, 1e-9))
        return variance

    @property
    def margin(self) -> Array:
        """Half the width of the 95% interval."""
        return _margin(self.variance, np.full(len(self.value), self.freedom))


class Totals(NamedTuple):
    """One row a traveller. Every sum is by weight."""

    expected: Array
    """The probabilities of predicted trips, and the modes of trips that came with theirs."""
    predicted: Array
    errors: Array
    """Taken minus expected, on the predicted trips that have a label."""
    labelled: Array

    def in_population(self) -> Estimate:
        """The totals, with the doubt of who happens to be among the travellers."""
        totals, error = self.in_sample(), Estimate.mean(self.errors, self.labelled)
        influence = totals.influence + self.expected + np.outer(self.predicted, error.value)
        known = np.maximum(self.expected.sum(axis=1) - self.predicted, 0)
        expansion = self.predicted.sum() / (self.labelled.sum() or 1.0)
        sizes = known + expansion * self.labelled
        return Estimate(totals.value, influence, effective_count(sizes) - 1)

    def in_sample(self) -> Estimate:
        """The totals, with the doubt of who happens to label."""
        error, predicted = Estimate.mean(self.errors, self.labelled), self.predicted.sum()
        totals = self.expected.sum(axis=0) + predicted * error.value
        return Estimate(totals, predicted * error.influence, error.freedom)


class Labelling(NamedTuple):
    """How the labels are spread over the travellers."""

    exposure: float
    """How far travellers' tastes count: 0 if all label alike, about 1 if a few do it all."""
    travellers: float
    """The effective number of those who label."""

    @classmethod
    def of(cls, trips: Array, labels: Array) -> Self:
        """From each traveller's counts.

        A taste biases the estimate by how far its owner's labels stand for more or fewer trips
        than they made. That is set against the same for trips that are labelled at random.

        >>> Labelling.of(np.full(100, 10.0), np.full(100, 2.0)).exposure
        0.0
        >>> round(Labelling.of(np.full(100, 10.0), np.repeat([10.0, 0], [20, 80])).exposure, 2)
        0.8
        """
        if (pairs := (labels * (labels - 1)).sum()) <= 0:
            return cls(0.0, float(labels.sum()))
        each = trips.sum() / labels.sum()
        at_random = labels.sum() * (each - 1) ** 2 + (trips - labels).sum()
        exposure = (((each * labels - trips) ** 2).sum() - at_random) / (each**2 * pairs)
        return cls(float(np.clip(exposure, 0, _MOST_EXPOSURE)), effective_count(labels))

    def margin(self, independent: Array, by_trip: Array, by_traveller: Estimate) -> Array:
        """For the shares of these very trips.

        `independent` is their variance if trips were independent. `by_trip` is what the variance
        of `by_traveller` would then be, and so the rest of that comes from tastes.
        """
        of_tastes = self.exposure * np.maximum(by_traveller.variance - by_trip, 0)
        variance = independent + of_tastes
        # Satterthwaite's: only the part that is measured by traveller is itself in doubt.
        part = self.exposure * by_traveller.variance / np.maximum(variance, 1e-300)
        freedom = max(by_traveller.freedom, 0) if self.exposure else 1
        margin = _margin(variance, freedom / np.clip(part, 1e-6, 1) ** 2)
        return np.maximum(margin, min(self.exposure, 1) * _UNSEEN / max(self.travellers, 1))


def _margin(variance: Array, freedom: Array) -> Array:
    t = stdtrit(np.maximum(freedom, 0.5), 0.975)
    return np.where(freedom < 0.5, np.inf, t * np.sqrt(variance))
