"""What a feature's value means, whether it came from a file or from a request."""

import re
from datetime import datetime
from typing import Literal
from unicodedata import normalize

from ensemble.trips.numeric_times import EPOCH_SECONDS, ticks_a_second

Value = float | str | bool | None
Kind = Literal["number", "category", "clock", "date"]

# Squares of larger numbers overflow the running variances of the online learners.
LARGEST_NUMBER = 1e20

POOLED = "other"
"""The mode that is learnt for a label too rare to have a slot of its own."""

_FLAGS = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
_WHOLE_WITH_POINT = re.compile(r"(-?(?:0|[1-9][0-9]*))\.0+")
# Travel diaries run past midnight, so 25:10 is a time.
_CLOCK = re.compile(r"([0-4]?[0-9]):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")
_SPACES = re.compile(r"[ \t\u1680]+")
_ZERO_WIDTH = dict.fromkeys((0x200B, 0x2060, 0xFEFF))
_STOPS = (".", "\u3002")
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
    """What tells one mode or category from another: not case, width, spaces or a closing stop.

    >>> {code_key(text) for text in ("North End", "north\\u00a0 end", "North End.")}
    {'north end'}
    """
    if isinstance(value, str) and value.isascii() and value.isalnum():
        return value.lower()
    key = _evenly_spaced(literal_key(value))
    return code_text(_without_stop(key)) if key.endswith(_STOPS) else key


def literal_key(value: float | str | bool) -> str:
    """As `code_key`, but spaces and stops count, as they did in the first release."""
    text = code_text(value)
    # An accent may be one code point or two, and East Asian keyboards have wide letters.
    return (text if text.isascii() else code_text(normalize("NFKC", text))).casefold()


def name_key(name: str) -> str:
    """What tells one column from another. A file may have both `no` and `no.`."""
    return _evenly_spaced((name if name.isascii() else normalize("NFKC", name)).strip().casefold())


def feature_key(name: str) -> str:
    """What tells one feature from another."""
    return _without_stop(name_key(name))


def literal_name_key(name: str) -> str:
    """What told one feature from another in the first release."""
    return name.strip().casefold()


def _evenly_spaced(text: str) -> str:
    if text.isascii() and "  " not in text and "\t" not in text:
        return text
    return _SPACES.sub(" ", text.translate(_ZERO_WIDTH)).strip() or text


def _without_stop(text: str) -> str:
    """A stop by itself stays, as does a row of them."""
    if not text.endswith(_STOPS):
        return text
    rest = text[:-1].rstrip()
    return rest if rest and not rest.endswith(_STOPS) else text


def as_number(value: Value) -> float | None:
    """The value as a number, where yes and true are 1. None for any other text."""
    if isinstance(value, str):
        return _FLAGS.get(value.strip().casefold())
    return None if value is None else float(value)


def as_flag(value: Value) -> float | None:
    """1 or 0 for a boolean or a word for one, and None for anything else."""
    return as_number(value) if isinstance(value, str | bool) else None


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
    """A trip's `time` on one scale. A date with no zone is taken as UTC.

    A number is taken as it is, unless it counts fractions of a second since 1970.
    """
    if not isinstance(value, str):
        if value is None:
            return None
        return float(value) if value < EPOCH_SECONDS[1] else value / (ticks_a_second(value) or 1)
    if (hours := as_hours(value)) is not None:
        return hours * 3600
    if (date := as_date(value)) is None:
        return None
    seconds = (date.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()
    offset = date.utcoffset()
    return seconds - offset.total_seconds() if offset else seconds
