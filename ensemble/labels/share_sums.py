"""The sums from which mode shares follow. A trip or a label is added, or taken away again.

Each day has a table of sums, and one more for each category by which shares can be split. A sum
whose name begins with "x" holds what expansion weights add, so trips without one never write it.
"""

from collections import OrderedDict
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import NamedTuple, NotRequired

from typing_extensions import TypedDict

from ensemble.data.trip import Trip, day_of
from ensemble.data.values import POOLED, code_key, name_key

NO_TRIP = ""
"""In place of a mode, for a label that says that this was no trip."""
MOST_TABLES, MOST_CELLS = 6000, 2000
"""The tables that were written longest ago go. In a full one, new values and modes are pooled."""

_ROUNDING = 1e-9


class Counted(TypedDict):
    """How a trip was counted, which is all that it takes to count it out again."""

    day: str
    """ISO 8601, or empty."""
    groups: dict[str, str]
    probabilities: NotRequired[dict[str, float]]
    """Those that were served. A trip that came with its label has none."""
    weight: NotRequired[float]
    """Its expansion weight."""


class Table(NamedTuple):
    day: str
    by: str = ""


class Cell(NamedTuple):
    group: str
    sum: str
    mode: str | None = None


class Change(NamedTuple):
    table: Table
    cell: Cell
    pooled: Cell
    """Where it goes if the table is full."""


def count_as(trip: Trip, categories: Iterable[str], today: date | None = None) -> Counted:
    """A trip belongs to the day of its time, in UTC, or else to `today`."""
    today = day_of(trip.get("time", 0)) or today
    groups = dict.fromkeys(map(name_key, categories), "")
    for name, value in trip["features"].items() if groups else ():
        if name_key(name) in groups and value is not None:
            groups[name_key(name)] = code_key(value)
    counted: Counted = {"day": today.isoformat() if today else "", "groups": groups}
    if "weight" in trip:
        counted["weight"] = trip["weight"]
    return counted


class Changes(dict[Change, float]):
    """`sign` is 1 to add, and -1 to take away."""

    def prediction(self, counted: Counted, sign: int = 1) -> None:
        if (probabilities := counted.get("probabilities")) is not None:
            v = counted.get("weight", 1)
            sums: list[_Sum] = [("trips", None, 1), ("xtrips", None, v - 1)]
            sums += [("p", code_key(mode), v * p) for mode, p in probabilities.items()]
            self._add(counted, sign, sums)

    def label(self, counted: Counted, mode: str, weight: float, sign: int = 1) -> None:
        """`weight` is 0 for a label that is no part of the sample."""
        key, v = mode and code_key(mode), counted.get("weight", 1)
        if (probabilities := counted.get("probabilities")) is None:
            self._add(counted, sign, [("known", key, v), ("xknown", None, v - 1)], key)
            return
        errors = {code_key(each): -p for each, p in probabilities.items()}
        unplaced = None if key in errors else key
        errors[key] = errors.get(key, 0) + 1
        w = weight * v
        ww, x = w * w, w * (v - 1)
        sums: list[_Sum] = [("labelled", None, 1), ("n", None, weight > 0), ("w", None, w)]
        sums += ("ww", None, ww), ("x", None, x)
        for each, e in errors.items():
            sums += ("we", each, w * e), ("wee", each, w * e * e)
            sums += ("wwe", each, ww * e), ("wwee", each, ww * e * e)
            sums += ("xe", each, x * e), ("xee", each, x * e * e)
        self._add(counted, sign, sums, unplaced)

    def _add(
        self, counted: Counted, sign: int, sums: list["_Sum"], unplaced: str | None = None
    ) -> None:
        for by, group in [("", ""), *counted["groups"].items()]:
            day = counted["day"]
            for name, mode, amount in sums:
                if amount:
                    change = _change(day, by, group, name, mode, mode == unplaced)
                    self[change] = self.get(change, 0) + sign * amount


@lru_cache(maxsize=4096)
def _change(day: str, by: str, group: str, name: str, mode: str | None, is_new: bool) -> Change:
    pooled = Cell(by and POOLED, name, POOLED if mode and is_new else mode)
    return Change(Table(day, by), Cell(group, name, mode), pooled)


_Sum = tuple[str, str | None, float]


class InMemorySums(OrderedDict[Table, dict[Cell, float]]):
    """The service keeps the same in Redis."""

    def add(self, changes: Changes) -> None:
        for (table, cell, pooled), amount in changes.items():
            cells = self.setdefault(table, {})
            self.move_to_end(table)
            if cell not in cells and len(cells) >= MOST_CELLS:
                cell = pooled
            cells[cell] = cells.get(cell, 0) + amount
            if abs(cells[cell]) < _ROUNDING:
                del cells[cell]
        while len(self) > MOST_TABLES:
            self.popitem(last=False)
