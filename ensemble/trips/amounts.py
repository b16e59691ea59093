"""Numbers that are written as text, with or without a unit."""

import re
from typing import Literal, NamedTuple

from ensemble.trips.names import words
from ensemble.trips.values import LARGEST_NUMBER, Value, as_number

Mark = Literal[".", ","]


class Amount(NamedTuple):
    number: float
    unit: str
    """In its usual spelling. Empty for a bare number."""


def _number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '\u2019\u00a0\u2009\u202f]\d{{3}})+"
    digits = rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+\u2212]?(?:{digits})(?:[eE][-+]?\d+)?|[-+]?(?i:inf|infinity)", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_GROUPING = {**dict.fromkeys(" '\u2019\u00a0\u2009\u202f", ""), "\u2212": "-"}
_TO_PYTHON = {
    ".": str.maketrans({**_GROUPING, ",": ""}),
    ",": str.maketrans({**_GROUPING, ".": "", ",": "."}),
}
_FULL_WIDTH = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # from East Asian keyboards

_MONEY = "USD CHF CAD AUD NZD SEK NOK DKK CZK JPY CNY INR BRL kr Kč 円 元".split()  # noqa: SIM905
# A closed list, since 5A, 1st and "2 adults" are categories. The usual spelling is first.
_SPELLINGS = (
    "km kms kilometre kilometres kilometer kilometers км 公里 ㎞",
    "m metre metres meter meters",
    "mi mile miles",
    "ft foot feet",
    "yd yds yard yards",
    "cm",
    "mm",
    "h hr hrs hour hours std stunden uur heures horas",
    "min mins minute minutes minuten minutos мин 分 分钟",
    "s sec secs second seconds sek",
    "ms",
    "days day",
    "years year yr yrs jahre jaar ans años",
    "km/h kmh kph km/u",
    "mph",
    "m/s",
    "% percent pct",
    "kg",
    "g",
    "lb lbs",
    "l litre litres liter liters",
    "kWh",
    "°C ℃",
    "°F ℉",
    "°",
    "m² m2",
    "km² km2",
    "€ eur euro euros",
    "£ gbp \uffe1",
    "¥ \uffe5",
    "zł pln",
    *_MONEY,
)
_UNITS = {word.casefold(): each.split()[0] for each in _SPELLINGS for word in each.split()}
_CURRENCY = re.compile(r"[A-Z]{0,2}\$|[\u00a2-\u00a5\u0e3f\u20a0-\u20c0]")
_UNIT_FIRST = re.compile(r"([-+\u2212]?)([^\s\d+\u2212-]{1,12})(\s*+)(.*[0-9])")
_UNIT_LAST = re.compile(r"([^A-Za-z]*[0-9](?:[eE][-+]?[0-9]+)?)\s*+([^\s\d]{1,12}2?)")
_WHOLE = re.compile(r"[-+]?[0-9]+(?:[eE][0-9]+)?")  # 12E3 is as likely a code.
_LONGEST = 80


def narrow(text: str) -> str:
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def bare_number(text: str, mark: Mark) -> float | None:
    """
    >>> bare_number("1.200,5", ","), bare_number("1,200", "."), bare_number("1,5", ".")
    (1200.5, 1200.0, None)
    """
    return float(text.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(text) else None


def split_unit(text: str) -> tuple[str, str]:
    """The unit or currency before or after a number, and the number. Other text has none.

    >>> split_unit("-€ 2,50"), split_unit("12 Mins"), split_unit("$5 to $9")
    (('€', '-2,50'), ('min', '12'), ('', '$5 to $9'))
    """
    written, unit, digits = narrow(text), "", ""
    if len(written) > _LONGEST:
        return "", text
    if parts := _UNIT_LAST.fullmatch(written):
        digits, unit = parts[1], _unit(parts[2])
    elif parts := _UNIT_FIRST.fullmatch(written):
        minus, word, gap, digits = parts.groups()
        # M25, "S 1" and "Year 7" are names.
        if not word.isalpha() or (word.isupper() and len(word) == 3) or (gap and len(word) > 1):
            digits, unit = minus + digits, _unit(word)
            unit = "" if unit in ("years", "days", "h") else unit
    if unit and any(number.fullmatch(digits) for number in _NUMBER.values()):
        return unit, digits
    return "", text


def as_amount(value: Value) -> Amount | None:
    """One value, with no column to show its decimal mark. So 1,200 is none: it may be 1.2.

    >>> as_amount("km 4,5"), as_amount("1,200")
    (Amount(number=4.5, unit='km'), None)
    """
    if (number := as_number(value)) is not None:
        return Amount(number, "")
    if not isinstance(value, str):
        return None
    unit, digits = split_unit(narrow(value.strip()))
    point, comma = bare_number(digits, "."), bare_number(digits, ",")
    if point is not None and comma is not None and "," in digits:
        return None
    number = comma if point is None else point
    return Amount(number, unit) if number is not None and abs(number) <= LARGEST_NUMBER else None


def is_measurement(text: str) -> bool:
    """Whether it has a fraction or a unit. Other digits may be a code, such as 01 or a zone's 12.

    >>> [is_measurement(text) for text in ("0.5", "12 min", "12", "01", "01.1", "yes")]
    [True, True, False, False, False, False]
    """
    text = narrow(text.strip())
    if _WHOLE.fullmatch(text) or (amount := as_amount(text)) is None:
        return False
    is_padded = text[0] == "0" and text[1:2].isdigit()
    return bool(amount.unit) or (amount.number % 1 != 0 and not is_padded)


def is_currency(unit: str) -> bool:
    return bool(_CURRENCY.fullmatch(unit)) or unit in _MONEY


def unit_in_name(name: str) -> str:
    """
    >>> unit_in_name("Distance (km)"), unit_in_name("km"), unit_in_name("distance")
    ('km', 'km', '')
    """
    *before, last = words(name).split() or [""]
    return "" if before[-1:] in (["per"], ["km"]) else _unit(last)


def _unit(word: str) -> str:
    word = word.removesuffix(".")
    if len(word) == 1 and word.isupper():
        return ""  # 5M and 1S are codes.
    return _UNITS.get(word.casefold()) or (word if _CURRENCY.fullmatch(word) else "")
