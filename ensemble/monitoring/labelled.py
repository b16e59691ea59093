"""Alarms on labelled trips: each window against the one before, and against a reference period.

The reference period is the first window, and then the one after each alarm. So a slow change is
raised when it has grown, and not again until it has grown as much anew.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from drift.alarms import AlarmSettings
from ensemble.members.base import MemberContext
from ensemble.members.retraining.tasks import Failure
from ensemble.monitoring.alarms import AlarmCheck, Moved, record_alarm
from ensemble.scores.events import ReferencePeriod
from ensemble.trips.cache import Cache, Labels, Weights
from ensemble.trips.rows import Matrix


def at_half_level(settings: AlarmSettings) -> AlarmSettings:
    """For each of a window's two tests, which together keep to `level`."""
    return settings.model_copy(update={"level": settings.level / 2})


@dataclass(frozen=True)
class _KeptWindow:
    """A copy, since it may outlive the cache."""

    period: ReferencePeriod
    values: Matrix
    labels: Labels
    weights: Weights


@dataclass(frozen=True)
class _ReferenceCheck(AlarmCheck):
    """Compares a stretch of trips with as many of the reference period."""

    reference: _KeptWindow = field(compare=False)

    def inputs(self, cache: Cache) -> tuple[Any, ...]:
        kept, size = self.reference, self.stop - self.start
        younger = len(self.layout) - kept.values.shape[1]
        values = np.pad(kept.values, ((0, 0), (0, younger)), constant_values=np.nan)
        earlier: tuple[Any, ...] = values, kept.labels, kept.weights
        pairs = zip(earlier, super().inputs(cache), strict=True)
        return tuple(np.concatenate([then[-size:], now]) for then, now in pairs)


class LabelledAlarms:
    def __init__(self, context: MemberContext, settings: AlarmSettings) -> None:
        self._context = context
        self._settings = settings
        self._reference: _KeptWindow | None = None
        self._windows_since = 0

    def learn(self) -> None:
        """Call it after each label."""
        context, settings, cache = self._context, self._settings, self._context.cache
        if cache.count % settings.window:
            return
        self._windows_since += 1
        if self._reference is None:
            self._reference, self._windows_since = self._latest_window(), 0
        if cache.count < 2 * settings.window:
            return
        window = min(settings.window, (cache.count - cache.oldest) // 2)
        # Until then, the reference period is one of the two windows.
        reference = self._reference if self._windows_since > 1 else None
        settings = settings if reference is None else at_half_level(settings)
        check = AlarmCheck.of(context.schema, settings, cache.count - 2 * window, cache.count)
        context.scheduler.begin(check, partial(self._compared, check, reference), lag=0)

    def _latest_window(self) -> _KeptWindow:
        cache, ledger = self._context.cache, self._context.ledger
        span = max(cache.count - self._settings.window, cache.oldest), cache.count
        period: ReferencePeriod = {"end": ledger.labels, "position": ledger.position}
        if ledger.day:
            period["date"] = ledger.day
        values = cache.values(*span, len(self._context.schema.layout))
        return _KeptWindow(period, values, cache.labels(*span), cache.weights(*span))

    def _compared(
        self, check: AlarmCheck, reference: _KeptWindow | None, moved: Moved | Failure
    ) -> None:
        window = (check.stop - check.start) // 2
        if moved or reference is None:
            self._record(window, None, moved)
            return
        window = min(window, len(reference.labels))
        latest = replace(check, start=check.stop - window)
        receiver = partial(self._record, window, reference.period)
        task = _ReferenceCheck(**vars(latest), reference=reference)
        self._context.scheduler.begin(task, receiver, lag=0)

    def _record(self, window: int, period: ReferencePeriod | None, moved: Moved | Failure) -> None:
        ledger = self._context.ledger
        record_alarm(ledger, "labelled", moved, window, ledger.labels, period)
        # The window that raised the alarm may hold trips from before the change.
        if moved and not isinstance(moved, Failure):
            self._reference = None
