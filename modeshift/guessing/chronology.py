"""Which columns say when a trip was made."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ensemble.trips.names import words
from ensemble.trips.numeric_times import DAY_SECONDS
from modeshift.guessing import names
from modeshift.guessing.choice import Choice
from modeshift.guessing.sample import Column

# A diary's last trip may start after midnight.
_NEARLY_ALL = 0.98


class Chronology:
    """The calendar columns, coarsest first, and the trip's start."""

    def __init__(self, columns: Sequence[Column], travellers: NDArray[np.int64]) -> None:
        usable = [
            column
            for column in columns
            if len(column.values)
            and column.known.mean() > 0.9
            and column.name not in names.NOT_OF_THE_TRIP
            and column.name not in names.END_TIME
        ]
        self._calendar, self._has_day = _calendar(usable)
        starts = [c for c in usable if c.kind == "clock" or c.name in names.START_TIME]
        starts.sort(key=lambda column: (column.name not in names.START_TIME, -len(column.values)))
        self._starts = [c for c in usable if _is_moment(c)] + starts
        by_traveller = np.argsort(travellers, kind="stable")
        earlier, later = by_traveller[:-1], by_traveller[1:]
        same = (travellers[earlier] == travellers[later]) & (travellers[later] >= 0)
        self._earlier, self._later = earlier[same], later[same]

    def order_by(self) -> Choice[list[str]]:
        keys = list(self._calendar)
        if not keys:
            return Choice([], "No column seems to date the trips, so they keep the file's order.")
        if self._has_day and not _is_moment(keys[-1]):
            keys += [column for column in self._starts if self._is_time_of_day(column)][:1]
        order = np.lexsort([column.numbers for column in reversed(keys)])
        if (np.diff(order) > 0).all():
            return Choice([], "The file seems to be in order of date already.")
        return Choice(
            [column.name for column in keys],
            "A guess: oldest first, which the file is not. Sorting loads the whole file.",
        )

    def time(self) -> Choice[str | None]:
        one_day_each = all(self._share(c, np.equal) >= _NEARLY_ALL for c in self._calendar)
        for column in self._starts:
            if _is_moment(column):
                return Choice(column.name, "A guess: it holds a date and a time of day.")
            runs_on = column.values[-1] > DAY_SECONDS and column.kind == "number"
            if (one_day_each or runs_on) and self._rises(column):
                return Choice(column.name, "A guess: it rises from a traveller's trip to the next.")
        return Choice(None, "No column seems to put a traveller's trips in order.")

    def _is_time_of_day(self, column: Column) -> bool:
        # A bare "time" may as well be a duration.
        is_plain = column.kind == "clock" or words(column.name) != "time"
        return is_plain or self._rises(column)

    def _rises(self, column: Column) -> bool:
        never_falls = self._share(column, np.greater_equal) >= _NEARLY_ALL
        return len(self._later) >= 8 and never_falls and self._share(column, np.greater) > 0.5

    def _share(self, column: Column, compare: np.ufunc) -> float:
        """Among steps from a traveller's trip to the next, how many compare so."""
        earlier, later = column.numbers[self._earlier], column.numbers[self._later]
        known = (earlier >= 0) & (later >= 0)
        return float(compare(later, earlier)[known].sum() / max(known.sum(), 1))


def only_grows(column: Column) -> bool:
    """Whether it is a year, 202403, or a timestamp: later trips will have values of their own."""
    if column.name in names.NOT_OF_THE_TRIP:
        return False
    is_wave = words(column.name) in ("survey year", "year")
    return is_wave or _is_year(column) or _is_packed_date(column) or _is_timestamp(column)


def _calendar(columns: Sequence[Column]) -> tuple[list[Column], bool]:
    """The columns that date a trip, and whether they go down to its day."""
    dates = [c for c in columns if c.kind == "date" or _is_packed_date(c) or _is_timestamp(c)]
    days = [c for c in dates if not c.lies_within(190001, 210012)]
    if days:
        return [max(days, key=lambda c: (c.name in names.START_TIME, len(c.values)))], True
    years = [c for c in columns if _is_year(c)]
    months = [c for c in columns if c.name in names.MONTH and c.lies_within(1, 12)]
    if dates:
        keys = dates[:1]
    elif years and months:
        keys = [_beside(months[0], years), months[0]]
    else:
        return years[:1], False
    days = [
        c
        for c in columns
        if c.name in names.DAY and c.name not in names.WEEKDAY and c.lies_within(1, 31)
        if c.values[-1] > 7
    ]
    return ([*keys, _beside(keys[-1], days)], True) if days else (keys, False)


def _beside(column: Column, candidates: Sequence[Column]) -> Column:
    """The one whose name is most like the column's: travel_year for travel_month."""
    own = set(words(column.name).split())
    return max(candidates, key=lambda other: len(own.intersection(words(other.name).split())))


def _is_year(column: Column) -> bool:
    return column.name in names.YEAR and column.lies_within(1950, 2100)


def _is_packed_date(column: Column) -> bool:
    in_range = column.lies_within(190001, 210012) or column.lies_within(19000101, 21001231)
    return in_range and column.name in names.DATE


def _is_timestamp(column: Column) -> bool:
    """Seconds or milliseconds since 1970."""
    is_named = column.name in names.START_TIME or column.name in names.DATE
    return is_named and column.kind == "number" and bool((column.values[:1] > 3e8).any())


def _is_moment(column: Column) -> bool:
    has_hours = column.kind == "date" and bool((column.values % DAY_SECONDS).any())
    return has_hours or _is_timestamp(column)
