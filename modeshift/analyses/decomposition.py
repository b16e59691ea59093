"""Splitting a change of the shares into behaviour and mix.

Behaviour is what the later trips did, less what they would have done with the earlier choices.
Models say what to expect of each trip, and their errors correct them, so a poor model widens the
intervals and biases them little.
"""

from typing import NamedTuple

import numpy as np

from drift.ranges import Array
from drift.totals import Estimate, sums_by_unit
from modeshift.analyses.expectations import Expectations
from modeshift.analyses.mode_shares import totals_of
from modeshift.analyses.results import Method
from modeshift.analyses.trips import Numbered, Rows, Trips

# Travellers are compared with their own past if so many return, and make this share of the labels.
_FEWEST_RETURNING, _LEAST_RETURNING_SHARE = 5, 0.2
# No earlier trip stands for more than this many times its share of the later ones.
_MOST_ODDS = 10


class Periods(NamedTuple):
    earlier: Rows
    later: Rows

    def among(self, rows: Rows) -> "Periods":
        return Periods(*(np.intersect1d(each, rows, assume_unique=True) for each in self))

    @property
    def both(self) -> Rows:
        return np.union1d(*self)


class Change(NamedTuple):
    before: Estimate
    after: Estimate
    behaviour: Estimate


class Decomposition:
    def __init__(self, trips: Trips, periods: Periods, expectations: Expectations) -> None:
        self._trips, self.periods = trips, periods
        returning = self._returning(periods)
        is_panel = len(np.unique(trips.travellers[returning])) >= _FEWEST_RETURNING and len(
            returning
        ) >= _LEAST_RETURNING_SHARE * len(self._sampled(periods.later))
        self.method: Method = "same travellers" if is_panel else "like trips"
        self._as_earlier = self._as_later = expectations.of_modes(periods.earlier)
        self._odds = np.ones(len(trips.all))
        if is_panel:
            self._as_later = expectations.of_modes(returning)
        else:
            chance = expectations.of_later(*periods).clip(1e-6, 1 - 1e-6)
            odds = chance / (1 - chance) * len(periods.earlier) / len(periods.later)
            self._odds = odds.clip(1 / _MOST_ODDS, _MOST_ODDS)

    def evidence(self, periods: Periods) -> Rows:
        """The trips of the travellers on whom behaviour rests."""
        is_panel = self.method == "same travellers"
        return self._returning(periods) if is_panel else self._sampled(periods.both)

    def change(self, periods: Periods, some: Numbered, factors: Array) -> Change:
        ones = np.ones(len(factors))
        before, after = (
            totals_of(self._trips, some, expected, rows).in_population().shares(ones)
            for expected, rows in zip((self._as_earlier, self._as_later), periods, strict=True)
        )
        measure = self._same_travellers if self.method == "same travellers" else self._like_trips
        behaviour = measure(periods, some)
        if (factors == 1).all():
            return Change(before, after, behaviour)
        unchanged = after.less(behaviour).shares(factors)
        after = after.shares(factors)
        return Change(before.shares(factors), after, after.less(unchanged))

    def _like_trips(self, periods: Periods, some: Numbered) -> Estimate:
        """The earlier errors are weighted to resemble the later trips."""
        earlier, later = map(self._sampled, periods)
        weights = self._trips.label_weights
        now = self._mean(self._errors(later, self._as_earlier), weights[later], later, some)
        like = weights[earlier] * self._odds[earlier]
        return now.less(self._mean(self._errors(earlier, self._as_earlier), like, earlier, some))

    def _same_travellers(self, periods: Periods, some: Numbered) -> Estimate:
        """Those who returned show the change for each kind of trip, which holds for everyone's."""
        trips, earlier, later = (
            self._trips,
            self._sampled(periods.earlier),
            self._returning(periods),
        )
        count, weights = trips.travellers.max() + 1, trips.label_weights
        whose, theirs = trips.travellers[earlier], trips.travellers[later]
        errors = weights[earlier, None] * self._errors(earlier, self._as_earlier)
        usual = sums_by_unit(errors, whose, count)[theirs]
        usual /= np.bincount(whose, weights[earlier], count)[theirs, None]
        # Someone with few earlier trips has a usual error that is itself in doubt.
        then, now = (np.bincount(each, minlength=count)[theirs] for each in (whose, theirs))
        own = self._errors(later, self._as_later) - usual
        unexpected = self._mean(own, weights[later] * then / (then + now), later, some)
        rows = periods.later
        expected = self._as_later[rows] - self._as_earlier[rows]
        return unexpected.plus(self._mean(expected, trips.weights[rows], rows, some))

    def _sampled(self, rows: Rows) -> Rows:
        return rows[self._trips.label_weights[rows] > 0]

    def _returning(self, periods: Periods) -> Rows:
        """The later labelled trips of those who have an earlier one."""
        (earlier, later), travellers = map(self._sampled, periods), self._trips.travellers
        return later[np.isin(travellers[later], travellers[earlier])]

    def _errors(self, rows: Rows, expected: Array) -> Array:
        errors: Array = self._trips.taken(rows) - expected[rows]
        return errors

    @staticmethod
    def _mean(values: Array, weights: Array, rows: Rows, some: Numbered) -> Estimate:
        units = some.units_at(rows)
        sums = sums_by_unit(weights[:, None] * values, units, some.count)
        return Estimate.mean(sums, np.bincount(units, weights, some.count).astype(float))
