"""What one cell of text says: a number, a clock time, a date, a code, or nothing."""

import decimal as exact
import math
import re
from datetime import datetime
from enum import Enum, auto

from ensemble.trips.amounts import bare_number, narrow, split_unit
from ensemble.trips.values import LARGEST_NUMBER, as_date, as_hours, as_number, code_text
from modeshift.survey.settings import DateOrder, Decimal

MISSING_WORDS = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "."})


class Shape(Enum):
    """What a cell could be, before the rest of its column is known."""

    NUMBER = auto()  # the same with either decimal mark: 12, 1 200
    POINT = auto()  # 1.5, 1,200.5
    COMMA = auto()  # 1,5, 1.200,5
    POINT_OR_THOUSANDS = auto()  # 1.200
    COMMA_OR_THOUSANDS = auto()  # 1,200
    TOO_LARGE = auto()
    CODE = auto()  # 007
    FLAG = auto()
    CLOCK = auto()
    DATE = auto()  # the same in either order: 2024-03-01, 03/03/2024
    DAY_FIRST = auto()
    MONTH_FIRST = auto()
    EITHER_FIRST = auto()
    TEXT = auto()


_CODE = re.compile(r"0[0-9]+")
_WHOLE_WITH_COMMA = re.compile(r"(-?(?:0|[1-9][0-9]*)),00?")
_WITHOUT_MARK = re.compile(r"-?[1-9][0-9]{0,16}e-[1-9][0-9]?")
_TWELVE_HOUR = re.compile(r"(0?[1-9]|1[0-2])(:[0-9:.]+) ?([ap])\.?m\.?", re.IGNORECASE)
_DATE = re.compile(
    r"([0-9]{1,4})([-/. ])([0-9]{1,2}|[A-Za-z]{3,9})\2([0-9]{1,4})(?:(?:T|,? +)(.+))?"
)
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: str(number)
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3])
}


def read_number(text: str, decimal: Decimal) -> float | None:
    """The number in a cell, where yes and true are 1, and less any unit or currency.

    >>> read_number("1.200,5", ","), read_number("1,200", "."), read_number("1,5", ".")
    (1200.5, 1200.0, None)
    """
    text = narrow(text)
    if (number := bare_number(text, decimal)) is not None:
        return number
    unit, digits = split_unit(text)
    return bare_number(digits, decimal) if unit else as_number(text)


def read_clock(text: str) -> str | None:
    """A clock time as HH:MM, with seconds if it has any.

    >>> read_clock("7:05:00"), read_clock("12:30:15 AM")
    ('07:05', '00:30:15')
    """
    text = narrow(text)
    if parts := _TWELVE_HOUR.fullmatch(text):
        text = f"{int(parts[1]) % 12 + (12 if parts[3] in 'pP' else 0)}{parts[2]}"
    if as_hours(text) is None:
        return None
    hours, minutes, *seconds = text.split(".")[0].split(":")
    return ":".join([hours.zfill(2), minutes, *(part for part in seconds if part != "00")])


def read_date(text: str, order: DateOrder) -> str | None:
    """A date in ISO 8601, with its time if it has one.

    >>> read_date("3/4/2024 5:30 pm", "day-first"), read_date("03-Apr-24", "month-first")
    ('2024-04-03T17:30:00', '2024-04-03')
    """
    text = narrow(text)
    date = as_date(text) or _local_date(text, order)
    return None if date is None else date.isoformat().removesuffix("T00:00:00")


def read_code(value: float | str | bool) -> str:
    """A mode, category or id, where 1, 1.0 and 1,0 are one."""
    whole = _WHOLE_WITH_COMMA.fullmatch(value) if isinstance(value, str) else None
    return whole[1] if whole else with_mark(code_text(value))


def without_mark(number: float) -> str:
    """A number as text that means the same under either decimal mark.

    >>> without_mark(-1.25), with_mark("-125e-2")
    ('-125e-2', '-1.25')
    """
    if not math.isfinite(number) or number.is_integer():
        return code_text(number)
    sign, digits, exponent = exact.Decimal(repr(number)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def with_mark(text: str) -> str:
    """Undoes `without_mark`, and leaves other text alone."""
    return repr(float(text)) if _WITHOUT_MARK.fullmatch(text) else text


def shape_of(text: str) -> Shape:
    """What a cell that is not missing could be."""
    text = narrow(text)
    if as_number(text) is not None:
        return Shape.FLAG
    if _CODE.fullmatch(text):
        return Shape.CODE
    point, comma = read_number(text, "."), read_number(text, ",")
    if point is None and comma is None:
        return _shape_of_time(text)
    if abs(point or comma or 0) > LARGEST_NUMBER:
        return Shape.TOO_LARGE
    if point is None or comma is None:
        return Shape.COMMA if point is None else Shape.POINT
    if point == comma:
        return Shape.NUMBER
    return Shape.POINT_OR_THOUSANDS if "." in split_unit(text)[1] else Shape.COMMA_OR_THOUSANDS


def _shape_of_time(text: str) -> Shape:
    if read_clock(text):
        return Shape.CLOCK
    day_first, month_first = read_date(text, "day-first"), read_date(text, "month-first")
    if day_first == month_first:
        return Shape.DATE if day_first else Shape.TEXT
    if day_first and month_first:
        return Shape.EITHER_FIRST
    return Shape.DAY_FIRST if day_first else Shape.MONTH_FIRST


def _local_date(text: str, order: DateOrder) -> datetime | None:
    parts = _DATE.fullmatch(text)
    if parts is None:
        return None
    day, gap, month, year, time = parts.groups()
    if len(day) == 4:
        day, year = year, day
    elif month.isdigit() and order == "month-first":
        day, month = month, day
    clock = read_clock(time or "00:00")
    if clock is None or len(year) not in (2, 4) or (gap == " " and month.isdigit()):
        return None
    if len(year) == 2:
        year = ("19" if year >= "69" else "20") + year  # the POSIX rule
    return as_date(f"{year}-{_MONTHS.get(month.lower(), month):0>2}-{day:0>2}T{clock}")
