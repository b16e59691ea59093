"""Labels that come late: by a number of trips, or by a time."""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import timedelta
from numbers import Integral
from typing import TYPE_CHECKING, Generic, TypeVar

from ensemble.errors import ConfigError
from ensemble.trips.values import as_seconds

if TYPE_CHECKING:
    from modeshift.survey.trip import SurveyTrip

Label = TypeVar("Label")
Delay = int | timedelta

_UNITS = {"w": 604_800, "d": 86_400, "h": 3600, "m": 60, "s": 1}
_WRITTEN = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?([wdhms])")


def as_delay(given: int | str | timedelta) -> Delay:
    """A number of trips, or a time.

    >>> as_delay("30"), as_delay("1.5d"), as_delay("0h")
    (30, datetime.timedelta(days=1, seconds=43200), 0)
    """
    delay: object = given
    if isinstance(given, str):
        with suppress(ValueError, OverflowError):
            time = _WRITTEN.fullmatch(given.strip().lower())
            delay = timedelta(seconds=float(time[1]) * _UNITS[time[2]]) if time else int(given)
    if isinstance(delay, timedelta) and delay >= timedelta():
        return delay or 0
    if isinstance(delay, float) and delay.is_integer():
        delay = int(delay)
    if isinstance(delay, Integral) and int(delay) >= 0:
        return int(delay)
    raise ConfigError(
        f"label_delay must be 0 or more trips, or a time such as 30m, 12h or 7d, not {given!r}"
    )


def written(seconds: float) -> str:
    """In the largest unit that divides it.

    >>> written(129_600), written(0.5)
    ('36h', '0.5s')
    """
    unit = next((unit for unit in "dhm" if seconds and seconds % _UNITS[unit] == 0), "s")
    return f"{seconds / _UNITS[unit]:.10g}{unit}"


class LateLabels(Generic[Label]):
    """Call `due_before` for every trip, and then `add` if that trip is to be labelled."""

    def __init__(self, delay: Delay) -> None:
        self._is_timed = isinstance(delay, timedelta)
        self._wait = delay.total_seconds() if isinstance(delay, timedelta) else delay + 1
        self._now = -math.inf if self._is_timed else 0.0
        self._waiting: deque[tuple[float, Label]] = deque()

    def due_before(self, trip: "SurveyTrip") -> list[Label]:
        self._now = self._time_at(trip) if self._is_timed else self._now + 1
        due = []
        while self._waiting and self._waiting[0][0] <= self._now:
            due.append(self._waiting.popleft()[1])
        return due

    def add(self, label: Label) -> None:
        self._waiting.append((self._now + self._wait, label))

    def rest(self) -> Iterator[Label]:
        while self._waiting:
            yield self._waiting.popleft()[1]

    def _time_at(self, trip: "SurveyTrip") -> float:
        """The latest time so far, so that labels keep their order if trips are a little out."""
        time = trip.time if isinstance(trip.time, float) else as_seconds(trip.time)
        if time is None:
            raise ConfigError(
                f"row {trip.row} has no time, which a label delay of {written(self._wait)} needs; "
                "name the column with --time, or give the delay as a number of trips"
            )
        if time + self._wait <= self._now:
            raise ConfigError(
                f"row {trip.row} goes back in time by {written(self._now - time)}, so its label "
                "would be due before its prediction; sort the trips by time with --order-by"
            )
        return max(time, self._now)


def check_times(trips: Iterable["SurveyTrip"], delay: Delay) -> None:
    """Refuse, before a trip is sent anywhere, what a delay by time cannot be applied to."""
    if not isinstance(delay, timedelta):
        return
    labels, any_due = LateLabels[None](delay), False
    for trip in trips:
        any_due |= bool(labels.due_before(trip))
        labels.add(None)
    if not any_due:
        raise ConfigError(
            f"the trips' times span less than the label delay of {written(delay.total_seconds())}, "
            "so no label would come in time; a time that is a plain number counts as seconds"
        )
