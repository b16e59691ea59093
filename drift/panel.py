"""Shifts and turnover among travellers who return.

A shift is a change in people's errors, taken less expected, against their own earlier errors. So
neither their tastes nor who comes and goes can pass for one. Turnover is the opposite: those who
have joined or left travel unlike the rest, and that has moved the shares.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from drift.by_traveller import Mean, Units, change_within, means_by_unit, units_of
from drift.groups import Group
from drift.ranges import Array
from drift.shifts import (
    FEWEST_TRAVELLERS,
    SMALLEST_SHIFT,
    STEP,
    Change,
    Shift,
    Trips,
    likely_groups,
)

# The recent trips that are compared with those before.
_WINDOWS = 800, 1600, 3200, 6400
_FEWEST_EARLIER = 1000
# By the ranges of a group. The tests are repeated often, and a group is the best of thousands.
_LEVELS = 1e-5, 3e-7, 1e-8
# If only some of a small group change, no number of trips reaches those levels. Then this one will
# do, once the change is so many standard errors beyond what chance gives people who do not change.
_LEVEL_BEYOND_CHANCE, _BEYOND_CHANCE = 1e-4, 6.0
_WORTH_A_SEARCH = 6.0
# What a range must add to the squared t of a description.
_PRICE = 8.0
_TURNOVER_LEVEL = 1e-4
# A traveller's share is mostly their taste, and no longer chance, after this many trips.
_TRIPS_TO_KNOW = 3

_DAY = 86_400
_LONG_STAY, _SHORTEST_STAY, _LONG_STAY_IN_TRIPS = 8 * _DAY, 0.8 * _DAY, 3000
_RETURNING_SHARE = 0.3


def travellers_return(units: Units, times: Array) -> bool:
    """Whether many recent trips are by people who have stayed longer than a diary lasts.

    `times` are in seconds, and 0 where a trip has no date.
    """
    clock, long = np.arange(1.0, len(times) + 1), float(_LONG_STAY_IN_TRIPS)
    if np.count_nonzero(times) >= len(times) / 2:
        # A busy app's trips may not reach back that far.
        span = float(np.ptp(times[times > 0]))
        clock, long = times, min(_LONG_STAY, max(span / 2, _SHORTEST_STAY))
    firsts = np.full(units.max() + 1, np.inf)
    np.minimum.at(firsts, units, np.where(clock > 0, clock, np.inf))
    recent = slice(-_WINDOWS[1], None)
    return bool(np.mean(clock[recent] - firsts[units[recent]] >= long) >= _RETURNING_SHARE)


class Found(NamedTuple):
    since: int
    """Counted back from the newest trip, so it is negative."""
    group: Group
    mode: int
    change: Mean

    @property
    def strength(self) -> float:
        t = self.change.estimate / max(self.change.standard_error, 1e-12)
        return t**2 - _PRICE * len(self.group)


class Panel:
    """`trips` are expected by a model that never saw their traveller."""

    def __init__(self, trips: Trips, categorical: list[bool]) -> None:
        self._trips, self._categorical = trips, categorical
        self._units = units_of(trips.travellers)

    def find(self, newest: int) -> Found | None:
        """The surest change, if any is sure enough. Only the `newest` trips may lie after it."""
        sure = [
            found
            for window in _WINDOWS
            if window <= min(newest, len(self._trips) - _FEWEST_EARLIER)
            for found in self._candidates(-window, _WORTH_A_SEARCH)
            if self._matters(found.change) and self._is_sure(found)
        ]
        return max(sure, key=lambda found: found.strength, default=None)

    def describe(self, found: Found, newest: int) -> Shift:
        """When it began, and the simplest group that accounts for it."""
        count = len(self._trips)
        earliest = max(-newest, 2 * found.since - _WINDOWS[0], _FEWEST_EARLIER - count)
        found = self._tried(found.since, found.group, found.mode)  # With the trips that came since.
        for _ in range(2):
            starts = (self._tried(at, *found[1:3]) for at in range(earliest, -STEP, STEP // 2))
            found = max(self._sound(found, *starts), key=lambda each: each.strength)
            others = (each for each in self._candidates(found.since, 0) if each.mode == found.mode)
            found = max(self._sound(found, *others), key=lambda each: each.strength)
        modes = range(self._trips.taken.shape[1])
        means = [self._tried(found.since, found.group, mode).change for mode in modes]
        changes = [Change.around(mean.estimate, mean.margin) for mean in means]
        return Shift(count + found.since, found.group, changes, found.change.travellers)

    def _is_sure(self, found: Found) -> bool:
        since, group, mode, change = found
        if (p_value := change.p_value) <= _LEVELS[len(group)]:
            return True
        if p_value > _LEVEL_BEYOND_CHANCE:
            return False
        inside, units = self._trips.inside(group), self._units
        then, now = (
            np.bincount(units[period], inside[period], units.max() + 1)
            for period in (slice(since), slice(since, None))
        )
        precision = (then * now / np.maximum(then + now, 1)).sum()
        variance = self._trips.errors(mode)[inside].var()
        return bool(change.estimate**2 * precision >= _BEYOND_CHANCE**2 * variance)

    def _sound(self, found: Found, *others: Found) -> list[Found]:
        return [found, *(each for each in others if self._matters(each.change))]

    @staticmethod
    def _matters(change: Mean) -> bool:
        return abs(change.estimate) >= SMALLEST_SHIFT and change.freedom >= FEWEST_TRAVELLERS

    def _candidates(self, since: int, least: float) -> Iterator[Found]:
        trips, units, modes = self._trips, self._units, range(self._trips.taken.shape[1])
        yield from (self._tried(since, (), mode) for mode in modes)
        # Groups are looked for among the errors that are left beside each traveller's usual ones.
        count, later = units.max() + 1, units[since:]
        usual = [
            means_by_unit(trips.errors(m)[:since], trips.weights[:since], units[:since], count)
            for m in modes
        ]
        own = np.column_stack([mean[later] for mean, _ in usual])
        after, earlier = trips[since:], usual[0][1][later]
        weights = after.weights * earlier / (earlier + _TRIPS_TO_KNOW)
        after = replace(after, taken=after.taken - own, weights=weights)
        for mode, group in dict.fromkeys(likely_groups(after, self._categorical, least)):
            yield self._tried(since, group, mode)

    def _tried(self, since: int, group: Group, mode: int) -> Found:
        weights = self._trips.weights * self._trips.inside(group)
        return Found(
            since, group, mode, change_within(self._trips.errors(mode), weights, self._units, since)
        )


class Turnover(NamedTuple):
    since: int
    kind: Literal["joined", "left"]
    mode: int
    travellers: int
    theirs: Array
    others: Array
    """By mode: their shares, and everyone else's in the same period."""
    changes: Array
    """By mode: what their coming or going has done to the shares of all trips."""


def find_turnovers(taken: Array, weights: Array, units: Units) -> list[Turnover]:
    """The surest is first. `units` are in the order of the travellers' first trips."""
    found: list[tuple[float, Turnover]] = []
    for window in (*_WINDOWS, 2 * _WINDOWS[-1]):
        if (since := len(units) - window) < window:
            break
        before, after = slice(since - window, since), slice(since, None)
        moved = np.subtract(*(np.average(taken[p], 0, weights[p]) for p in (after, before)))
        joined = units[after] > units[:since].max()
        left = ~np.isin(units[before], units[after])
        for kind, period, theirs in (("joined", after, joined), ("left", before, left)):
            trips = taken[period], weights[period], units[period]
            found += _turnovers(*trips, theirs, moved, since, kind)  # type: ignore[arg-type]
    return [turnover for _, turnover in sorted(found, key=lambda each: each[0])]


def _turnovers(
    taken: Array,
    weights: Array,
    units: Units,
    is_theirs: Array,
    moved: Array,
    since: int,
    kind: Literal["joined", "left"],
) -> Iterator[tuple[float, Turnover]]:
    sides = weights * is_theirs, weights * (1 - is_theirs)
    if not 0 < (part := sides[0].sum() / weights.sum()) <= 1 - _RETURNING_SHARE:
        return
    theirs, others = (np.average(taken, 0, side) for side in sides)
    changes = part * (theirs - others) * (1 if kind == "joined" else -1)
    # Occasional travellers always seem to come and go. They count only if the shares did move.
    for mode in np.flatnonzero(
        (np.abs(changes) >= SMALLEST_SHIFT) & (moved * np.sign(changes) >= SMALLEST_SHIFT)
    ):
        by_person = (means_by_unit(taken[:, mode], side, units) for side in sides)
        own, rest = (Mean.of_travellers(mean, n / (n + _TRIPS_TO_KNOW)) for mean, n in by_person)
        gap = own.less(rest)
        is_sure = gap.p_value <= _TURNOVER_LEVEL and gap.estimate * (theirs - others)[mode] > 0
        if is_sure and min(own.freedom, rest.freedom) >= FEWEST_TRAVELLERS:
            yield (
                gap.p_value,
                Turnover(since, kind, int(mode), own.travellers, theirs, others, changes),
            )
