"""Testing, for as long as trips come, whether some group takes other modes than it did.

A frozen model says what is expected of each trip. A group's errors against it are compared with
that group's errors in a reference period, so neither the mix of trips nor the model's own faults
pass for a shift. Groups are found on past trips and tested on later ones alone, each by a CUSUM of
e-values. Those are Catoni's (2012), which need only a bound on the variance, so that one
household cannot raise an alarm.
"""

from dataclasses import dataclass, replace
from math import hypot
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from drift.by_traveller import Mean, units_of
from drift.groups import Group, GroupSearch
from drift.ranges import Array, inside_all

STEP = 100
"""The trips that `ShiftTest.update` takes at a time."""
SMALLEST_SHIFT = 0.02
"""A change of a share by less than this counts as none."""
FEWEST_TRAVELLERS = 5
"""Nothing is said of fewer, counted by their effective number."""

# A test whose group has changed by just the smallest shift runs e to this power blocks, on
# average, before it fires. With no change, it runs far longer.
_THRESHOLD = 10.0
_LEVEL_BY_TRAVELLER = 0.001
_BLOCK = 10
# The variance is measured over runs of these many trips, and the larger one counts.
_RUNS = 50, 200
_SMALLEST_VARIANCE = 0.03
_EXPECTED_SHIFT, _WORTH_A_TEST = 0.1, 0.05
_WORTH_A_SEARCH = 6.0
_MOST_GROUPS, _FEWEST_TRIPS = 10, 30
# The log-likelihood that a description must gain, by its number of ranges.
_PRICES = 0.0, 6.0, 11.0


@dataclass(frozen=True)
class Trips:
    """`taken` and `expected` have a column for each mode."""

    values: Array
    taken: Array
    expected: Array
    weights: Array
    travellers: NDArray[np.int64]
    """0 where one is unknown."""

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> Self:
        return type(self)(*(each[rows] for each in vars(self).values()))

    def followed_by(self, later: "Trips") -> "Trips":
        """The later ones may have more modes."""
        wider = (0, 0), (0, later.taken.shape[1] - self.taken.shape[1])
        ours = replace(self, taken=np.pad(self.taken, wider), expected=np.pad(self.expected, wider))
        return Trips(
            **{name: np.concatenate([each, vars(later)[name]]) for name, each in vars(ours).items()}
        )

    def by_traveller(self, group: Group, mode: int) -> Mean:
        """The group's mean error."""
        weights = self.weights * self.inside(group)
        return Mean.of_trips(self.errors(mode), weights, units_of(self.travellers))

    def inside(self, group: Group) -> NDArray[np.bool_]:
        return inside_all(self.values, group)

    def errors(self, mode: int) -> Array:
        if mode >= self.taken.shape[1]:  # It did not exist yet.
            return np.zeros(len(self))
        return self.taken[:, mode] - self.expected[:, mode]


class MeanError(NamedTuple):
    mean: float
    variance: float
    """For each unit of squared weight, allowing for neighbours and each traveller's trips."""
    standard_error: float

    @classmethod
    def of(cls, trips: Trips, group: Group, mode: int) -> Self:
        weights, errors = trips.weights * trips.inside(group), trips.errors(mode)
        total, squares = (max(float(w.sum()), 1e-9) for w in (weights, weights**2))
        mean = float((weights * errors).sum() / total)
        apart = weights * (errors - mean)
        runs = [np.add.reduceat(apart, np.arange(0, len(apart), run)) for run in (1, *_RUNS)]
        if trips.travellers.any():
            runs.append(np.bincount(units_of(trips.travellers), apart))
        spread = max(float((s**2).sum()) * len(s) / max(len(s) - 1, 1) for s in runs)
        return cls(mean, spread / squares, spread**0.5 / total)


@dataclass
class _Cusum:
    group: Group
    mode: int
    sign: int
    bound: float
    """The mean error, times `sign`, up to which nothing has changed."""
    variance: float
    bet: float
    score: float = 0.0

    def update(self, trips: Trips) -> None:
        weights = trips.weights * trips.inside(self.group)
        excess = weights * (self.sign * trips.errors(self.mode) - self.bound)
        won = self.bet * excess.reshape(-1, _BLOCK).sum(axis=1)
        variances = self.variance * (weights**2).reshape(-1, _BLOCK).sum(axis=1)
        evidence = np.sign(won) * np.log1p(np.abs(won) + won**2 / 2) - self.bet**2 * variances / 2
        for gain in evidence.tolist():
            self.score = max(self.score + gain, 0.0)


class Suspect(NamedTuple):
    """A group whose share of one mode has surely moved."""

    group: Group
    mode: int
    sign: int


class ShiftTest:
    """`reference` holds trips that the model which gave their `expected` had not seen."""

    def __init__(self, categorical: list[bool]) -> None:
        self._categorical = categorical
        self._of_everyone: list[_Cusum] = []
        self._of_groups: list[_Cusum] = []

    def update(self, reference: Trips, trips: Trips) -> Suspect | None:
        for mode in range(len(self._of_everyone) // 2, trips.taken.shape[1]):
            before = MeanError.of(reference, (), mode)
            self._of_everyone += (
                _new_test((), mode, before, sign * _EXPECTED_SHIFT) for sign in (1, -1)
            )
        tests = self._of_everyone + self._of_groups
        for test in tests:
            test.update(trips)
        best = max(tests, key=lambda test: test.score)
        return Suspect(best.group, best.mode, best.sign) if best.score >= _THRESHOLD else None

    def search(self, reference: Trips, trips: Trips) -> None:
        """Choose groups to test from now on, by trips that have been through `update`."""
        for mode, group in likely_groups(trips, self._categorical, _WORTH_A_SEARCH):
            sizes = (np.count_nonzero(each.inside(group)) for each in (trips, reference))
            if min(sizes) < _FEWEST_TRIPS or any(
                (test.group, test.mode) == (group, mode) for test in self._of_groups
            ):
                continue
            before = MeanError.of(reference, group, mode)
            change = MeanError.of(trips, group, mode).mean - before.mean
            if abs(change) >= _WORTH_A_TEST:
                if len(self._of_groups) == _MOST_GROUPS:
                    self._of_groups.remove(min(self._of_groups, key=lambda test: test.score))
                # What a search finds is smaller than it looks.
                self._of_groups.append(_new_test(group, mode, before, 0.8 * change))


def _new_test(group: Group, mode: int, before: MeanError, change: float) -> _Cusum:
    sign, margin = int(np.sign(change)), SMALLEST_SHIFT + before.standard_error
    variance = max(before.variance, _SMALLEST_VARIANCE)
    bet = max(abs(change) - margin, SMALLEST_SHIFT) / variance
    return _Cusum(group, mode, sign, sign * before.mean + margin, variance, min(bet, 1.5))


def likely_groups(trips: Trips, categorical: list[bool], least: float) -> list[tuple[int, Group]]:
    weights = trips.weights[:, None]
    errors = weights * (trips.taken - trips.expected)
    variances = weights**2 * (trips.expected * (1 - trips.expected) + 0.005)
    search = GroupSearch(trips.values, categorical, errors, variances)
    found = []
    for mode in np.argsort(-search.evidence, stable=True)[:2].tolist():
        if search.evidence[mode] >= least:
            groups = [*search.groups(mode, 2), *search.other_side(mode)]
            found += [(mode, group) for group in groups]
    return found


class Change(NamedTuple):
    """Of one mode's share, with its 95% interval."""

    estimate: float
    low: float
    high: float

    @classmethod
    def around(cls, estimate: float, margin: float) -> Self:
        return cls(estimate, max(estimate - margin, -1.0), min(estimate + margin, 1.0))


class Shift(NamedTuple):
    since: int
    """The first of the given trips after the change."""
    group: Group
    changes: list[Change]
    """By mode."""
    travellers: int | None


def describe(
    reference: Trips, trips: Trips, suspect: Suspect, categorical: list[bool]
) -> Shift | None:
    """When it began, and the simplest group that accounts for it. The test need not have had it.

    None if it rests on too few travellers.
    """
    group, mode, sign = suspect
    before = MeanError.of(reference, group, mode)
    dispersion = max(before.variance / max(_plain_variance(reference, group, mode), 1e-9), 1)
    weights = trips.weights * trips.inside(group)
    excess = np.cumsum((weights * sign * (trips.errors(mode) - before.mean))[::-1])
    strengths = excess / np.sqrt(np.cumsum(weights[::-1] ** 2) + _FEWEST_TRIPS)
    since = len(trips) - 1 - int(strengths[STEP:].argmax()) - STEP
    for _ in range(2):
        after = trips[since:]
        found = (each for _, each in likely_groups(after, categorical, 0))
        gains = {each: _gains(trips, since, each) for each in dict.fromkeys([(), group, *found])}
        group = max(gains, key=lambda g: gains[g][since:].sum() / dispersion - _PRICES[len(g)])
        since = len(trips) - 1 - int(np.cumsum(gains[group][::-1])[STEP:].argmax()) - STEP
    changes = []
    for each in range(trips.taken.shape[1]):
        then, now = (MeanError.of(part, group, each) for part in (reference, trips[since:]))
        margin = 1.96 * hypot(then.standard_error, now.standard_error)
        changes.append(Change.around(now.mean - then.mean, margin))
    if not trips.travellers.any():
        return Shift(since, group, changes, None)
    theirs = trips[since:].by_traveller(group, mode)
    is_sure = theirs.less(reference.by_traveller(group, mode)).p_value <= _LEVEL_BY_TRAVELLER
    is_sure = is_sure and theirs.freedom >= FEWEST_TRAVELLERS
    return Shift(since, group, changes, theirs.travellers) if is_sure else None


def _plain_variance(trips: Trips, group: Group, mode: int) -> float:
    errors = trips.errors(mode)[trips.inside(group)]
    return float(errors.var()) if len(errors) else 0.0


def _gains(trips: Trips, since: int, group: Group) -> Array:
    """Each trip's log-likelihood ratio, if the group's odds moved as they seem to from `since`."""
    inside = trips.inside(group)
    expected = trips.expected + 0.002
    expected /= expected.sum(axis=1, keepdims=True)
    weights = (trips.weights * inside)[since:, None]
    taken, factors = (weights * trips.taken[since:]).sum(axis=0), np.ones(expected.shape[1])
    for _ in range(12):
        moved = expected[since:] * factors
        moved /= moved.sum(axis=1, keepdims=True)
        factors *= (taken + 0.5) / ((weights * moved).sum(axis=0) + 0.5)
    ratios = (trips.taken * factors).sum(axis=1) / (expected * factors).sum(axis=1)
    gains: Array = trips.weights * inside * np.log(ratios)
    return gains
