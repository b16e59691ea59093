"""What a feature's value means, whether it came from a file or from a request."""

import re
from datetime import datetime
from typing import Literal
from unicodedata import normalize

Value = float | str | bool | None
Kind = Literal["number", "category", "clock", "date"]

# Squares of larger numbers overflow the running variances of the online learners.
LARGEST_NUMBER = 1e20

POOLED = "other"
"""The mode that is learnt for a label too rare to have a place of its own."""

_FLAGS = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
_WHOLE_WITH_POINT = re.compile(r"(-?(?:0|[1-9][0-9]*))\.0+")
# Travel diaries run past midnight, so 25:10 is a time.
_CLOCK = re.compile(r"([0-4]?[0-9]):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def code_text(value: float | str | bool) -> str:
    """How a mode or a category is spelt.

    >>> [code_text(value) for value in (" Car ", 1.0, "1.0", "01", True)]
    ['Car', '1', '1', '01', 'true']
    """
    if isinstance(value, str):
        text = value.strip()
        whole = _WHOLE_WITH_POINT.fullmatch(text) if "." in text else None
        return whole[1] if whole else text
    if isinstance(value, bool):
        return str(value).lower()
    return str(int(value)) if value % 1 == 0 else repr(float(value))


def code_key(value: float | str | bool) -> str:
    """What tells one mode or category from another: its spelling, whatever the letter case."""
    text = code_text(value)
    # An accent may be one code point or two, and East Asian keyboards have wide letters.
    return (text if text.isascii() else code_text(normalize("NFKC", text))).casefold()


def name_key(name: str) -> str:
    """What tells one feature or column from another."""
    return name.strip().casefold()


def as_number(value: Value) -> float | None:
    """The value as a number, where yes and true are 1. None for any other text."""
    if isinstance(value, str):
        return _FLAGS.get(value.strip().casefold())
    return None if value is None else float(value)


def as_hours(value: Value) -> float | None:
    """Hours since midnight, or None if the value is not a clock time.

    >>> as_hours("17:30")
    17.5
    """
    parts = _CLOCK.fullmatch(value.strip()) if isinstance(value, str) else None
    if parts is None:
        return None
    return int(parts[1]) + int(parts[2]) / 60 + float(parts[3] or 0) / 3600


def as_date(value: Value) -> datetime | None:
    """An ISO 8601 date, with or without a time, or None."""
    if not isinstance(value, str) or not _DATE.match(value.strip()):
        return None
    try:
        return datetime.fromisoformat(value.strip())
    except ValueError:
        return None


def as_seconds(value: Value) -> float | None:
    """A trip's `time` on one scale. A number is taken as it is; a date with no zone as UTC."""
    if not isinstance(value, str):
        return None if value is None else float(value)
    if (hours := as_hours(value)) is not None:
        return hours * 3600
    if (date := as_date(value)) is None:
        return None
    seconds = (date.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()
    offset = date.utcoffset()
    return seconds - offset.total_seconds() if offset else seconds


def kind_of(value: float | str | bool) -> Kind:
    """The kind of a feature whose first labelled value is this one."""
    if not isinstance(value, str):
        return "number"
    if as_hours(value) is not None:
        return "clock"
    return "category" if as_date(value) is None else "date"
