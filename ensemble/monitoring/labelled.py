"""Alarms on labelled trips: each window against a recent one, and against a reference period.

The reference period begins with the first window, and then with the one after each alarm. So a
slow change is raised when it has grown, and not again until it has grown as much anew.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from drift.alarms import AlarmSettings
from ensemble.members.base import MemberContext
from ensemble.members.retraining.tasks import Failure
from ensemble.monitoring.alarm_text import Finding
from ensemble.monitoring.alarms import AlarmCheck, Window, earlier_window, named_since, record_alarm
from ensemble.monitoring.like_windows import Pair, like_pair
from ensemble.scores.events import ReferencePeriod
from ensemble.trips.trip import day_of


class _Reference(NamedTuple):
    trips: range
    period: ReferencePeriod
    window: Window
    """A copy, since it may outlive the cache."""


class LabelledAlarms:
    def __init__(self, context: MemberContext, settings: AlarmSettings) -> None:
        self._context = context
        # For each of a window's two tests, which together keep to `level`.
        self._settings = settings.model_copy(update={"level": settings.level / 2})
        self._reference: _Reference | None = None

    def learn(self) -> None:
        """Call it after each label."""
        cache, window = self._context.cache, self._settings.window
        if cache.count % window:
            return
        size = min(window, cache.capacity // 2)
        if self._reference is None:
            trips = range(cache.count - size, cache.count)
            copy = Window.of(cache, trips, len(self._context.schema.layout))
            self._reference = _Reference(trips, self._period(trips), copy)
        if cache.count > window:
            size = min(size, (cache.count - cache.oldest) // 2)
            pair = like_pair(cache.times(cache.oldest, cache.count), cache.count, size)
            self._begin(pair, self._period(pair.earlier))

    def _period(self, trips: range) -> ReferencePeriod:
        cache = self._context.cache
        last, labels = cache.answer(trips[-1]), self._context.ledger.labels
        period = ReferencePeriod(end=labels - cache.count + trips.stop, position=last.position)
        return {**period, "date": day.isoformat()} if (day := day_of(last.time)) else period

    def _begin(
        self, pair: Pair, period: ReferencePeriod, is_slow: bool = False, kept: Window | None = None
    ) -> None:
        context = self._context
        named = named_since(context.ledger, "labelled", period["end"] - len(pair.earlier))
        check = replace(AlarmCheck.of(context.schema, self._settings, pair, named), kept=kept)
        context.scheduler.begin(check, partial(self._compared, pair, period, is_slow), lag=0)

    def _compared(
        self, pair: Pair, period: ReferencePeriod, is_slow: bool, found: Finding | Failure | None
    ) -> None:
        ledger, earlier = self._context.ledger, earlier_window(pair)
        earlier["end"], earlier["position"] = period["end"], period["position"]
        later = range(ledger.labels - len(pair.later), ledger.labels)
        record_alarm(ledger, "labelled", found, later, earlier, period if is_slow else None)
        if isinstance(found, Finding):
            # The window that raised the alarm may hold trips from before the change.
            self._reference = None
        elif found is None and not is_slow and self._reference:
            self._look_further_back(pair, self._reference)

    def _look_further_back(self, recent: Pair, reference: _Reference) -> None:
        cache, later = self._context.cache, recent.later
        if reference.trips.start >= recent.earlier.start or not recent.is_alike:
            return
        if recent.weights is None:
            self._begin(Pair(reference.trips, later), reference.period, True, reference.window)
            return
        times = cache.times(max(reference.trips.start, cache.oldest), later.stop)
        if (pair := like_pair(times, later.stop, len(later), furthest=True)).days > recent.days:
            self._begin(pair, self._period(pair.earlier), True)
