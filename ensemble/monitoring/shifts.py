"""Mode shifts: whose behaviour has changed, by how much, and since when.

Travellers who return are compared with their own past. Otherwise like trips are compared.
"""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from drift.alarms import AlarmSettings
from drift.by_traveller import units_of
from drift.panel import Found, Panel, travellers_return
from drift.shifts import STEP, Shift, ShiftTest, Suspect, Trips, describe
from ensemble.members.base import MemberContext
from ensemble.members.retraining.tasks import Failure
from ensemble.monitoring.alarms import watched_columns
from ensemble.monitoring.reference import Reference, ReferenceFit
from ensemble.monitoring.shift_text import shift_details
from ensemble.monitoring.turnover import TurnoverMonitor
from ensemble.numerics.threads import one_thread
from ensemble.trips.rows import Matrix, Probabilities
from ensemble.trips.trip import dates_of

# A reference is fitted on this many trips, and again on twice as many, until it has the most.
_FEWEST_TRIPS, _MOST_TRIPS = 1500, 12_000
# The newest trips are kept out of a refit, since a shift may have begun among them.
_HELD_BACK = 500
# In steps: a window of recent trips, and how often it is searched for groups.
_SEARCHES = (4, 2), (16, 8), (64, 32)
# A shift is described this many steps after the test fires. The trips that fired it overstate it.
# A comparison within travellers needs more to tell the group.
_STEPS_TO_DESCRIBE, _STEPS_TO_DESCRIBE_WITHIN = 2, 8
# Where travellers return, they are compared with their trips of the reference and of these steps.
_STEPS_KEPT, _STEPS_A_PANEL_TEST = 128, 4
_TRIPS_OF_A_PANEL = 50_000


class ShiftMonitor:
    def __init__(
        self, context: MemberContext, settings: AlarmSettings, on_shift: Callable[[int], None]
    ) -> None:
        """`on_shift` is given the trip of the cache at which a shift is thought to have begun."""
        self._context = context
        self._settings = settings
        self._on_shift = on_shift
        self._turnover = TurnoverMonitor(context)
        self._is_panel = False
        self._start_period(0)

    def learn(self) -> None:
        """Call it after each label."""
        cache = self._context.cache
        if cache.count % STEP:
            return
        if cache.count % (_STEPS_A_PANEL_TEST * STEP) == 0:
            self._look_at_travellers()
        if self._tested < cache.oldest and self._reference is not None:
            self._start_period(cache.oldest)
        with one_thread():
            while self._reference is not None and self._tested + STEP <= cache.count:
                self._step(self._reference)
        stop = cache.count - (0 if self._reference is None else _HELD_BACK)
        start = max(self._period, cache.oldest)
        is_due = stop - start >= self._next_size and self._next_size <= _MOST_TRIPS
        if is_due and self._suspect is None:
            self._fit(start, stop)

    def start_afresh(self) -> None:
        self._start_period(self._context.cache.count)

    def _look_at_travellers(self) -> None:
        cache = self._context.cache
        start = max(cache.oldest, cache.count - _TRIPS_OF_A_PANEL)
        self._is_panel = False
        if (travellers := cache.travellers(start, cache.count)).any():
            units = units_of(travellers)
            self._is_panel = travellers_return(units, dates_of(cache.times(start, cache.count)))
            if self._is_panel:
                self._turnover.check(start, units)

    def _start_period(self, start: int) -> None:
        self._period = self._tested = start
        self._next_size = _FEWEST_TRIPS
        self._reference: Reference | None = None
        self._suspect: Suspect | Found | None = None

    def _fit(self, start: int, stop: int) -> None:
        context, schema = self._context, self._context.schema
        self._next_size *= 2
        watched = tuple(each.column for each in watched_columns(schema, self._settings))
        fit = ReferenceFit(start, stop, schema.describe(), schema.modes, watched, context.seed)
        context.scheduler.begin(fit, partial(self._fitted, self._period, stop))

    def _fitted(self, period: int, stop: int, reference: Reference | Failure) -> None:
        if isinstance(reference, Failure):
            self._context.ledger.record("failure", member="shifts", cause=reference.cause)
        elif period == self._period and self._suspect is None:
            layout = self._context.schema.layout
            self._reference, self._tested, self._steps = reference, stop, 0
            self._categorical = [layout[column] is not None for column in reference.columns]
            self._test = ShiftTest(self._categorical)
            self._expected: deque[Probabilities] = deque(maxlen=_STEPS_KEPT)

    def _step(self, reference: Reference) -> None:
        span, modes = (self._tested, self._tested + STEP), len(self._context.schema.modes)
        values, travellers = self._values(reference, *span), self._context.cache.travellers(*span)
        self._expected.append(reference.expected(values, travellers, self._steps % 2, modes))
        self._tested += STEP
        self._steps += 1
        if self._suspect is None:
            self._suspect = self._test_step(reference)
            wait = _STEPS_TO_DESCRIBE_WITHIN if self._is_panel else _STEPS_TO_DESCRIBE
            self._describe_at = self._steps + wait
        elif self._steps >= self._describe_at:
            self._describe(reference, self._suspect)

    def _test_step(self, reference: Reference) -> Suspect | Found | None:
        if self._is_panel:
            if self._steps % _STEPS_A_PANEL_TEST:
                return None
            recent = self._recent(reference, _STEPS_KEPT)
            return Panel(reference.trips.followed_by(recent), self._categorical).find(len(recent))
        suspect = self._test.update(reference.trips, self._recent(reference, 1))
        for steps, every in _SEARCHES:
            if self._steps % every == 0:
                self._test.search(reference.trips, self._recent(reference, steps))
        return suspect

    def _describe(self, reference: Reference, suspect: Suspect | Found) -> None:
        shift: Shift | None
        if isinstance(suspect, Found):
            recent = self._recent(reference, _STEPS_KEPT)
            trips = reference.trips.followed_by(recent)
            shift = Panel(trips, self._categorical).describe(suspect, len(recent))
        else:
            trips = self._recent(reference, _SEARCHES[-1][0])
            shift = describe(reference.trips, trips, suspect, self._categorical)
        if shift is None:
            self._suspect, self._test = None, ShiftTest(self._categorical)
            return
        context, since = self._context, self._tested - len(trips) + shift.since
        details = shift_details(shift, reference, trips[shift.since :], context, since)
        context.ledger.record_counted("shift", **details)
        # A little later, or an early guess would put old behaviour into the new reference.
        self._start_period(since + STEP)
        self._on_shift(since)

    def _values(self, reference: Reference, start: int, stop: int) -> Matrix:
        width = max(reference.columns, default=-1) + 1
        return self._context.cache.values(start, stop, width)[:, reference.columns]

    def _recent(self, reference: Reference, steps: int) -> Trips:
        cache, stop = self._context.cache, self._tested
        steps = min(steps, len(self._expected), (stop - cache.oldest) // STEP)
        start, modes = stop - steps * STEP, len(self._context.schema.modes)
        expected = np.zeros((steps * STEP, modes))
        for index, block in enumerate(list(self._expected)[-steps:]):
            expected[index * STEP : (index + 1) * STEP, : block.shape[1]] = block
        taken, weights = np.eye(modes)[cache.labels(start, stop)], cache.weights(start, stop)
        values, travellers = self._values(reference, start, stop), cache.travellers(start, stop)
        return Trips(values, taken, expected, weights / weights.mean(), travellers)
