"""The sums from which mode shares follow. A trip or a label is added, or taken away again.

Each day has a table of sums, and one more for each category by which shares can be split. A sum
whose name begins with "x" holds what expansion weights add, so trips without one never write it.
Beside each such table are two more. One has sums by lot: travellers are drawn into a few lots,
whose differences give intervals by traveller in bounded memory. The other counts each one's trips.

Floats would not return to zero when a trip is taken away. So each amount is split into whole
digits of base 2**32, and each digit has a cell of its own: `w^-1` counts in units of 2**-32.
"""

from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from math import ldexp, log
from typing import NamedTuple, NotRequired

from typing_extensions import TypedDict

from ensemble.trips.values import POOLED, code_key

NO_TRIP = ""
"""In place of a mode, for a label that says that this was no trip."""
MOST_TABLES = 6000
"""Of the first kind, and of days that have begun. The earliest days go, never to count again."""
MOST_CELLS, MOST_FLOAT_CELLS = 6000, 2000
"""In a full table, new values and modes are pooled. The second was the bound of format 2."""
MOST_TRAVELLERS, BUCKETS = 2000, 256
"""Of a table of travellers. Later ones go into buckets, of which each is rarer than the last."""
LOTS, TRAVELLER_KEYS = 32, 2**24
COUNT_BITS = 17
"""A traveller's three counts are packed into one number, with this many bits for each."""
BY_LOT, BY_TRAVELLER = "L", "T"
"""Put before the name of a table's category, which has no capitals."""

_DIGIT_BITS = 32
# The last digit that is kept. Expansion weights may be tiny, and are squared.
_LAST_POWER, _LAST_POWER_WEIGHTED = -1, -3
_ROUNDING, _RELATIVE_ROUNDING = 1e-9, 1e-14


class Counted(TypedDict):
    """How a trip was counted, which is all that it takes to count it out again."""

    day: str
    """ISO 8601, or empty."""
    groups: dict[str, str]
    probabilities: NotRequired[dict[str, float]]
    """Those served, or those for a stranger. A trip that came with its label has none."""
    weight: NotRequired[float]
    """Its expansion weight."""
    in_digits: NotRequired[bool]
    """Absent in format 2, which added floats."""
    km: NotRequired[float]
    lot: NotRequired[int]
    """For a trip with a traveller or a distance."""
    traveller: NotRequired[int]
    """A short hash of the pseudonym."""


class Table(NamedTuple):
    day: str
    by: str = ""

    @property
    def kind(self) -> str:
        return self.by[0] if self.by.startswith((BY_LOT, BY_TRAVELLER)) else ""

    @property
    def category(self) -> str:
        return self.by.removeprefix(self.kind)


class Cell(NamedTuple):
    group: str
    sum: str
    mode: str | None = None

    def amount(self, stored: float) -> tuple[str, float]:
        """The sum's name, and what this cell adds to it."""
        name, _, power = self.sum.partition("^")
        return name, ldexp(stored, _DIGIT_BITS * int(power or 0))


UNDATED = Table("")
DROPPED_UNTIL = Cell("", "dropped_until")
"""In the undated table: the last day that has gone, as a number such as 20260331."""
POOLED_ROWS = Cell("", "pooled")
"""Counts what a table holds of rows that it had no room for."""


class Row(NamedTuple):
    """Cells that a table has room for, or pools, together."""

    table: Table
    group: str
    new_mode: str | None
    """A label's mode, unless the model gave it a probability."""
    in_digits: bool
    traveller: int | None = None

    @property
    def most_cells(self) -> int:
        if self.traveller is not None:
            return MOST_TRAVELLERS
        return MOST_CELLS if self.in_digits else MOST_FLOAT_CELLS


class Term(NamedTuple):
    sum: str
    mode: str | None = None


_HELD = Term("held")
"""Counts the predictions and labels in a row. While there are any, it keeps its room."""


@lru_cache(maxsize=16_384)
def cells_of(row: Row, term: Term) -> tuple[Cell, Cell]:
    """Where a term goes, and where it goes if its row is pooled."""
    if row.traveller is not None:
        return Cell(row.group, f"t{row.traveller}^0"), Cell("", f"b{bucket_of(row.traveller)}^0")
    if term == _HELD:
        return Cell(row.group, "held", row.new_mode), POOLED_ROWS
    mode = POOLED if term.mode and term.mode == row.new_mode else term.mode
    return Cell(row.group, *term), Cell(row.table.category and POOLED, term.sum, mode)


def bucket_of(traveller: int) -> int:
    return int(-BUCKETS * log((traveller + 1) / TRAVELLER_KEYS))


_Sum = tuple[str, str | None, float]


class Changes(dict[Row, dict[Term, float]]):
    """`sign` is 1 to add, and -1 to take away."""

    def prediction(self, counted: Counted, sign: int = 1) -> None:
        if (probabilities := counted.get("probabilities")) is not None:
            v = counted.get("weight", 1)
            sums: list[_Sum] = [("trips", None, 1), ("xtrips", None, v - 1)]
            expected: list[_Sum] = [("p", code_key(m), v * p) for m, p in probabilities.items()]
            self._add(counted, sign, [*sums, *expected, *_spread_of_weights(counted)])
            self._add_by_lot(counted, sign, [("v", None, v), *expected], ("n", None, 1))
            self._add_traveller(counted, sign)

    def label(self, counted: Counted, mode: str, weight: float, sign: int = 1) -> None:
        """`weight` is 0 for a label that is no part of the sample."""
        key, v = mode and code_key(mode), counted.get("weight", 1)
        if (probabilities := counted.get("probabilities")) is None:
            known: list[_Sum] = [("known", key, v), ("xknown", None, v - 1)]
            self._add(counted, sign, [*known, *_spread_of_weights(counted)], key)
            self._add_by_lot(counted, sign, [("p", key, v)], ("n", None, 1), key)
            self._add_traveller(counted, sign << 2 * COUNT_BITS)
            return
        errors = {code_key(each): -p for each, p in probabilities.items()}
        new_mode = None if key in errors else key
        errors[key] = errors.get(key, 0) + 1
        w = weight * v
        ww, x = w * w, w * (v - 1)
        sums: list[_Sum] = [("labelled", None, 1), ("n", None, weight > 0), ("w", None, w)]
        sums += ("ww", None, ww), ("x", None, x)
        for each, e in errors.items():
            sums += ("we", each, w * e), ("wee", each, w * e * e)
            sums += ("wwe", each, ww * e), ("wwee", each, ww * e * e)
            sums += ("xe", each, x * e), ("xee", each, x * e * e)
        self._add(counted, sign, sums, new_mode)
        linear = [each for each in sums if each[0] in ("w", "we")]
        self._add_by_lot(counted, sign, linear, ("ww", None, ww), new_mode)
        self._add_traveller(counted, sign << (COUNT_BITS if weight else 2 * COUNT_BITS))

    def _add_by_lot(
        self,
        counted: Counted,
        sign: int,
        sums: list[_Sum],
        count: _Sum,
        new_mode: str | None = None,
    ) -> None:
        """Those of kilometres have names that begin with "k"."""
        if (lot := counted.get("lot")) is None:
            return
        by_lot: list[_Sum] = []
        if "traveller" in counted:
            by_lot += [count, *((f"{name}{lot}", mode, amount) for name, mode, amount in sums)]
        if (km := counted.get("km")) is not None:
            by_lot += [(f"k{name}{lot}", mode, km * amount) for name, mode, amount in sums]
            by_lot.append(("kn", None, count[0] == "n"))
        self._add(counted, sign, by_lot, new_mode, BY_LOT)

    def _add_traveller(self, counted: Counted, amount: int) -> None:
        if (traveller := counted.get("traveller")) is not None:
            for table, group in _tables(counted, BY_TRAVELLER):
                row = self.setdefault(Row(table, group, None, True, traveller), {_HELD: 0})
                row[_HELD] += amount

    def _add(
        self,
        counted: Counted,
        sign: int,
        sums: list[_Sum],
        new_mode: str | None = None,
        kind: str = "",
    ) -> None:
        terms: list[tuple[Term, float]]
        if in_digits := counted.get("in_digits", False):
            last = _LAST_POWER if counted.get("weight", 1) == 1 else _LAST_POWER_WEIGHTED
            terms = [(_HELD, 1), *_digits(sums, last)]
        else:
            terms = [(Term(name, mode), amount) for name, mode, amount in sums if amount]
        for table, group in _tables(counted, kind):
            row = self.setdefault(Row(table, group, new_mode, in_digits), {})
            for term, amount in terms:
                row[term] = row.get(term, 0) + sign * amount


def _tables(counted: Counted, kind: str) -> Iterator[tuple[Table, str]]:
    """Each with the trip's group in it."""
    for by, group in [("", ""), *counted["groups"].items()]:
        yield Table(counted["day"], kind + by), group


def _spread_of_weights(counted: Counted) -> list[_Sum]:
    v = counted.get("weight", 1) if "in_digits" in counted else 1
    return [("xv", None, v - 1), ("xvv", None, v * v - 1)]


def _digits(sums: list[_Sum], last: int) -> Iterator[tuple[Term, int]]:
    unit = 2.0 ** (-_DIGIT_BITS * last)
    for name, mode, amount in sums:
        rest, power = round(abs(amount) * unit), last
        while rest:
            rest, digit = divmod(rest, 1 << _DIGIT_BITS)
            if digit:
                yield _digit_term(name, power, mode), digit if amount > 0 else -digit
            power += 1


@lru_cache(maxsize=4096)
def _digit_term(name: str, power: int, mode: str | None) -> Term:
    return Term(f"{name}^{power}", mode)


def day_number(day: str) -> int:
    return int(day.replace("-", "") or 0)


class InMemorySums(dict[Table, dict[Cell, float]]):
    """The store's `shares.lua` does the same in Redis."""

    def add(self, changes: Changes, today: date = date.max) -> None:
        has_grown = False
        for row, terms in changes.items():
            if (cells := self.get(row.table)) is None:
                if not self._may_begin(row):
                    continue
                cells, has_grown = self.setdefault(row.table, {}), True
            (_add_digits if row.in_digits else _add_floats)(cells, row, terms)
            if not cells:
                del self[row.table]
        if has_grown and len(self) > MOST_TABLES:
            self._drop_earliest(today.isoformat())

    def _may_begin(self, row: Row) -> bool:
        dropped_until = self.get(UNDATED, {}).get(DROPPED_UNTIL, 0)
        return row.in_digits and not 0 < day_number(row.table.day) <= dropped_until

    def _drop_earliest(self, today: str) -> None:
        """Days to come are no reason to drop any: their trips' clocks may be wrong."""
        begun = sorted(table for table in self if "" < table.day <= today)
        if excess := [table for table in begun if not table.kind][:-MOST_TABLES]:
            for table in begun:
                if table.day <= excess[-1].day:
                    del self[table]
            self.setdefault(UNDATED, {})[DROPPED_UNTIL] = day_number(excess[-1].day)


def _add_digits(cells: dict[Cell, float], row: Row, terms: dict[Term, float]) -> None:
    # Once it has pooled a row, a table takes no new one, or that row could not be found again.
    held, pooled = cells_of(row, _HELD)
    is_pooled = held not in cells and (pooled in cells or len(cells) >= row.most_cells)
    for term, digit in terms.items():
        cell = cells_of(row, term)[is_pooled]
        cells[cell] = cells.get(cell, 0) + digit
        if not cells[cell]:
            del cells[cell]


def _add_floats(cells: dict[Cell, float], row: Row, terms: dict[Term, float]) -> None:
    is_full = len(cells) >= row.most_cells
    for term, amount in terms.items():
        own, pooled = cells_of(row, term)
        cell = pooled if is_full and own not in cells else own
        cells[cell] = cells.get(cell, 0) + amount
        if abs(cells[cell]) < max(_ROUNDING, _RELATIVE_ROUNDING * abs(amount)):
            del cells[cell]
