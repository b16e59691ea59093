"""Times that are written as numbers: counted from 1970, or in days as spreadsheets count."""

import re
from datetime import UTC, datetime, timedelta
from typing import Literal

from ensemble.trips.names import words

Count = Literal["epoch", "serial", "fraction"]
"""Seconds or finer since 1970; days since 1899; a fraction of one day."""

DAY_SECONDS = 86_400
EPOCH_UNITS = {1: "seconds", 10**3: "milliseconds", 10**6: "microseconds", 10**9: "nanoseconds"}
EPOCH_SECONDS = 631_152_000, 4_102_444_800
"""1990 to 2099. So the units cannot be confused, and 202403030815 is none of them."""
SERIAL_DAYS = 10_959, 73_051
"""1930 to 2099."""

_DAY = "date|datum|fecha|day|datetime|dob|birthdate"
_MOMENT = (
    "start|started|strt|begin|end|ended|finish|finished|depart|departed|departure|dep|leave"
    "|arrive|arrived|arrival|arr|pickup|dropoff|vertrek|aankomst|abfahrt|abfahrts|ankunft|ankunfts"
    "|uhrzeit|clock|tod"
)
_TIME = "time|timestamp|stamp|ts|t|dt|epoch|unix|posix|when|at|zeit|tijd|heure|hora"
_OTHER = (
    "trip|travel|trav|journey|leg|survey|diary|interview|birth|created|updated|recorded|event|of"
    "|de|du|on|utc|gmt|local|s|sec|seconds|ms|millis|milliseconds|us|micros|ns|nanos|serial|excel"
    "|reise|reis|td"
)
# Every word must be accounted for, so start_zone and income_to_date are no times.
_NAME = re.compile(rf"(?:(?:{_DAY}|{_MOMENT}|{_TIME}|{_OTHER}) ?){{1,5}}")
_SAYS_TIME = re.compile(rf"date|datum|time|zeit|tijd|\b(?:{_DAY}|{_MOMENT}|{_TIME})\b")
_SAYS_DAY = re.compile(r"date|datum|fecha|\bdob\b|^(?:(?:trip|travel|survey|diary) )?day$")
_SAYS_MOMENT = re.compile(rf"\b(?:{_MOMENT})(?:time|zeit|tijd)?\b|time of day")


def names_a_time(name: str) -> bool:
    """
    >>> [names_a_time(name) for name in ("start_ts", "TravelDate", "start_zone", "income")]
    [True, True, False, False]
    """
    said = words(name)
    return bool(_NAME.fullmatch(said) and _SAYS_TIME.search(said))


def names_a_day(name: str) -> bool:
    return names_a_time(name) and bool(_SAYS_DAY.search(words(name).replace("updated", "")))


def names_a_moment(name: str) -> bool:
    """Unlike `time` and `travel_time`, which may be durations."""
    return names_a_time(name) and bool(_SAYS_MOMENT.search(words(name)))


def ticks_a_second(number: float) -> int | None:
    """For a time since 1970, the key of its unit in `EPOCH_UNITS`."""
    first, last = EPOCH_SECONDS
    if number < first:
        return None
    return next((ticks for ticks in EPOCH_UNITS if first <= number / ticks < last), None)


def epoch_date(number: float) -> datetime | None:
    """
    >>> epoch_date(1711350360000).isoformat()
    '2024-03-25T07:06:00+00:00'
    """
    if (ticks := ticks_a_second(number)) is None:
        return None
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=number / ticks)


def serial_date(number: float) -> datetime | None:
    """
    >>> serial_date(45354.35).isoformat()
    '2024-03-03T08:24:00'
    """
    if not SERIAL_DAYS[0] <= number < SERIAL_DAYS[1]:
        return None
    return datetime(1899, 12, 30) + timedelta(seconds=round(number * DAY_SECONDS))


def fraction_clock(number: float) -> str | None:
    """
    >>> fraction_clock(0.35)
    '08:24'
    """
    if not 0 <= number < 1:
        return None
    minutes, seconds = divmod(round(number * DAY_SECONDS), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
