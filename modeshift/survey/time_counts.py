"""The first pass over a column that may be a time: how many of its numbers could count one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ensemble.trips.amounts import bare_number, narrow
from ensemble.trips.numeric_times import (
    EPOCH_SECONDS,
    EPOCH_UNITS,
    SERIAL_DAYS,
    Count,
    epoch_date,
    fraction_clock,
    serial_date,
    ticks_a_second,
)
from ensemble.trips.values import code_text
from modeshift.survey.findings import Findings
from modeshift.survey.settings import Decimal
from modeshift.survey.stored import map_distinct
from modeshift.wording import counted, quoted

_NEARLY_ALL = 0.9
# Seconds after midnight, over a morning or more, are spread more widely than a survey's days.
_LONGEST_SURVEY_DAYS = 3653
_COUNTS: tuple[Count, ...] = ("epoch", "serial", "fraction")


class TimeCounts:
    """Zero and negative numbers count for nothing, since they are often codes for no answer."""

    def __init__(self, missing: Sequence[float]) -> None:
        self.decimal: Decimal = "."
        self.has_fractions = False
        self._missing = missing
        self._positive = 0
        self._days = np.inf, -np.inf
        self._cells: Findings[tuple[Count, bool]] = Findings()
        """By a way of counting, and whether the number fits it."""
        self._zeros = 0

    @property
    def is_like_moments(self) -> bool:
        """Whether its serial numbers have times of day, and lie within a few years."""
        return self.has_fractions and self._days[1] - self._days[0] <= _LONGEST_SURVEY_DAYS

    def add(self, column: pa.Array, lines: NDArray[np.int64]) -> None:
        if pa.types.is_boolean(column.type):
            return
        numbers = self._numbers(column)
        known = ~np.isnan(numbers) & ~np.isin(numbers, self._missing)
        numbers, lines = numbers[known], lines[known]
        self._positive += int((numbers > 0).sum())
        self._zeros += int((numbers == 0).sum())
        for count in _COUNTS:
            fits = _fits(numbers, count)
            self._cells.record_cells((count, True), fits, numbers, lines)
            self._cells.record_cells((count, False), ~fits, numbers, lines)
        if len(days := numbers[_fits(numbers, "serial")]):
            self.has_fractions |= bool((days % 1).any())
            self._days = min(self._days[0], days.min()), max(self._days[1], days.max())

    def usual(self) -> Count | None:
        """The way of counting that nearly all its numbers fit. Fractions of a day must all."""
        for count in ("epoch", "serial"):
            if self._cells.counts[count, True] >= max(_NEARLY_ALL * self._positive, 1):
                return count
        fractions = self._cells.counts["fraction", True] - self._zeros
        return "fraction" if 0 < self._positive == fractions else None

    def notes(self, count: Count, *, as_seconds: bool) -> Iterator[tuple[int, str]]:
        """What is assumed in reading it so, each with a line."""
        line, number = self._first(count, fits=True)
        if as_seconds and ticks_a_second(number) == 1:
            return
        if count == "fraction":
            reading = f"a fraction of a day, {fraction_clock(number)}"
        elif count == "serial":
            reading = f"a spreadsheet's date, {serial_date(number)}".removesuffix(" 00:00:00")
        else:
            unit = EPOCH_UNITS[ticks_a_second(number) or 1]
            reading = f"{unit} since 1970, {epoch_date(number):%Y-%m-%d %H:%M:%S} in UTC"
        remedy = "if it is none, declare the column a number"
        yield line, f"{quoted(code_text(number))} is read as a time: {reading}; {remedy}"
        if not as_seconds and (strays := self._cells.counts[count, False]):
            line, number = self._first(count, fits=False)
            such = counted(strays, "such cell")
            cell = quoted(code_text(number))
            yield line, f"{cell} is no such time, so is read as missing ({such})"

    def _first(self, count: Count, *, fits: bool) -> tuple[int, float]:
        line, text = self._cells.firsts[count, fits]
        return line, float(text)

    def _numbers(self, column: pa.Array) -> NDArray[np.float64]:
        with suppress(pa.ArrowInvalid):
            return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        return np.asarray(map_distinct(column, self._number, pa.float64()))

    def _number(self, text: str) -> float | None:
        if ":" in text:
            return None
        point, comma = bare_number(text := narrow(text), "."), bare_number(text, ",")
        if point is None and comma is not None:
            self.decimal = ","
            return comma
        return point


def _fits(numbers: NDArray[np.float64], count: Count) -> NDArray[np.bool_]:
    if count == "epoch":
        first, last = EPOCH_SECONDS
        within = [(first <= numbers / ticks) & (numbers / ticks < last) for ticks in EPOCH_UNITS]
        return np.asarray(np.any(within, axis=0))
    first, last = SERIAL_DAYS if count == "serial" else (0, 1)
    return (first <= numbers) & (numbers < last)
