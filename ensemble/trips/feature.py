"""One feature of the schema: its kind, and what a value means as that kind."""

from dataclasses import dataclass, field
from datetime import datetime

from ensemble.trips.amounts import as_amount, bare_number, is_measurement, split_unit, unit_in_name
from ensemble.trips.numeric_times import (
    epoch_date,
    fraction_clock,
    names_a_day,
    names_a_time,
    serial_date,
)
from ensemble.trips.spellings import Spellings
from ensemble.trips.values import Kind, Value, as_date, as_flag, as_hours, as_seconds, code_text


@dataclass(slots=True)
class Feature:
    name: str
    kind: Kind
    column: int
    codes: dict[str, int] = field(default_factory=dict)
    categories: list[str] = field(default_factory=list)
    codes_as_spelt: dict[str, int] = field(default_factory=dict)
    """By each category's first spelling, which nearly every trip has too."""
    spellings: Spellings = field(default_factory=Spellings)
    unit: str | None = None
    """A number's: empty if it has none, and None until a label has had the feature."""
    is_guess: bool = False
    """Whether its kind was taken from digits in text, which may be a number or a code."""
    other: "Feature | None" = None
    """Where the values go that have shown the guess to be wrong."""

    def key(self, value: float | str | bool) -> str:
        return self.spellings.key(value if isinstance(value, str) else code_text(value))

    def belongs_in_other(self, value: float | str | bool) -> bool:
        """Of a guess: text among numbers, or a measurement among codes and then any number."""
        if self.kind == "number":
            # 1,200 is a number, though it cannot be read.
            digits = split_unit(code_text(value))[1]
            return as_amount(value) is None and bare_number(digits, ".") is None
        if self.other is not None:
            return as_amount(value) is not None
        return self.key(value) not in self.codes and is_measurement(code_text(value))

    def takes(self, unit: str) -> bool:
        """A bare number is taken to be in the feature's unit, which its name may give."""
        return not unit or self.unit is None or unit == (self.unit or unit_in_name(self.name))

    def objection(self, value: float | str | bool) -> str | None:
        """Why a number, a clock time or a date cannot take this value."""
        if self.kind == "clock":
            return "not a clock time" if hours_of(value) is None else None
        if self.kind == "date":
            return "not a date" if date_of(value) is None else None
        if (amount := as_amount(value)) is None:
            return "not a number"
        if self.takes(amount.unit):
            return None
        if own := self.unit or unit_in_name(self.name):
            return f"in {amount.unit}, but the feature is in {own}"
        return f"in {amount.unit}, but the feature was learnt with no unit; send the bare number"


def kind_of(name: str, value: float | str | bool) -> Kind:
    """The kind of a feature whose first labelled value is this one.

    >>> kind_of("date", 45354.0), kind_of("income", 45354.0), kind_of("km", "0.5")
    ('date', 'number', 'number')
    """
    if as_hours(value) is not None:
        return "clock"
    if as_date(value) is not None:
        return "date"
    if (number := _bare(value)) is not None and (
        (epoch_date(number) and names_a_time(name)) or (serial_date(number) and names_a_day(name))
    ):
        return "date"
    return "category" if isinstance(value, str) and not is_measurement(value) else "number"


def date_of(value: Value) -> datetime | None:
    """The value of a feature that is known to be a date, so a number can only be one too."""
    if (date := as_date(value)) is not None or (number := _bare(value)) is None:
        return date
    return epoch_date(number) or serial_date(number)


def hours_of(value: Value) -> float | None:
    """The value of a feature that is known to be a clock time."""
    if (hours := as_hours(value)) is not None or (number := _bare(value)) is None:
        return hours
    return as_hours(fraction_clock(number)) if number else None  # 0 is as often "no answer".


def seconds_of(value: Value) -> float | None:
    """A trip's `time`, which may be a number in text."""
    seconds = as_seconds(value)
    return as_seconds(_bare(value)) if seconds is None else seconds


def _bare(value: Value) -> float | None:
    amount = as_amount(value) if as_flag(value) is None else None
    return amount.number if amount and not amount.unit else None
