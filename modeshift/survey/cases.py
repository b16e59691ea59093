"""A long file's rows, grouped into cases: one row for each alternative."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ensemble.errors import SurveyError
from ensemble.trips.values import code_key
from modeshift.survey.cells import read_code
from modeshift.survey.loaded import (
    BLANK,
    Numbers,
    as_flags,
    as_key,
    first_repeat,
    first_rows,
    load,
    number_rows,
    shown,
)
from modeshift.survey.raw import RawTable
from modeshift.wording import counted, quoted

MOST_ALTERNATIVES = 500


class Cases:
    """Cases are in the order of their first rows, which need not be adjacent."""

    def __init__(
        self, raw: RawTable, case: list[int], alternative: int, modes: tuple[str, ...] = ()
    ) -> None:
        self._raw, self._case = raw, case
        loaded = load(raw)
        self.lines, self.columns = loaded.lines, loaded.columns
        self.notes: list[str] = []
        for at in (*case, alternative):
            if (blank := number_rows(self.columns[at], spell=as_key) == BLANK).any():
                raise SurveyError(
                    f"{self.place(int(blank.argmax()), at)}: the cell is blank, and each row of "
                    "a long file needs its case and its alternative; fill it in, or check --long"
                )
        self.of_row = number_rows(*(self.columns[at] for at in case))
        self.firsts = first_rows(self.of_row)
        kinds = number_rows(self.columns[alternative], spell=as_key)
        names = _commonest_spellings(self.columns[alternative])
        if len(names) > MOST_ALTERNATIVES:
            raise SurveyError(
                f"{raw.place(raw.header[alternative])}: {len(names):,} different "
                "alternatives cannot be modes; give --long as CASE,ALTERNATIVE, in that order"
            )
        if repeat := first_repeat(self.of_row * len(names) + kinds):
            raise SurveyError(
                f"{self.pair(*repeat)} has {quoted(names[kinds[repeat[0]]])} twice; remove one, "
                "or give --long every column that tells cases apart, as in PERSON,TASK,ALTERNATIVE"
            )
        self.alternatives = sorted(names, key=lambda name: _rank(name, modes))
        self._alternative = np.array([self.alternatives.index(name) for name in names])[kinds]
        self.rows = np.full((len(self.firsts), len(names)), BLANK)
        """Cases by alternatives."""
        self.rows[self.of_row, self._alternative] = np.arange(len(kinds))

    def choices(self, target: int) -> tuple[list[str], NDArray[np.bool_]]:
        """Each case's mode, or "" if it has none; and which rows are the chosen ones."""
        column = self.columns[target]
        flags = as_flags(column)
        stated, conflict = self.single(number_rows(column, spell=as_key))
        spellings = {as_key(name): name for name in self.alternatives}
        written = ["" if row == BLANK else shown(column, row) for row in stated.tolist()]
        are_flags = not (flags == -1).any()
        named = set(map(as_key, written)) & spellings.keys()
        has_blanks = bool(np.isnan(flags).any())
        if conflict is None and named and not (are_flags and has_blanks and len(named) == 1):
            modes = [spellings.get(as_key(code), code) for code in written]
            names = np.array(self.alternatives)
            return modes, names[self._alternative] == np.array(modes)[self.of_row]
        if not are_flags:
            row = int((flags == -1).argmax())
            raise SurveyError(
                f"{self.place(row, target)}: {quoted(shown(column, row))} does not mark a choice; "
                "give --target a column with 1 or yes in a case's chosen row and 0 or no in the "
                "others, or one that has the chosen alternative in all of a case's rows"
            )
        is_chosen = flags == 1
        if repeat := first_repeat(np.where(is_chosen, self.of_row, BLANK)):
            raise SurveyError(
                f"{self.pair(*repeat)} has two chosen rows; mark only one in "
                f"{quoted(self._raw.header[target])}, or check --target and --long"
            )
        chosen = first_rows(self.of_row, is_chosen)
        if len(undecided := self.firsts[chosen == BLANK]):
            self.notes.append(
                f"{self.place(undecided[0], target)}: {self._named(undecided[0])} has no chosen "
                f"row, so has no mode ({counted(len(undecided), 'such case')})"
            )
        modes = ["" if r == BLANK else self.alternatives[self._alternative[r]] for r in chosen]
        return modes, is_chosen

    def single(self, values: Numbers) -> tuple[Numbers, tuple[int, int] | None]:
        """Each case's first row with a value; and two rows of a case whose values differ."""
        rows = first_rows(self.of_row, values != BLANK)
        others = np.flatnonzero((values != BLANK) & (values != values[rows[self.of_row]]))
        return rows, (int(rows[self.of_row[others[0]]]), int(others[0])) if len(others) else None

    def place(self, row: int, column: int) -> str:
        return self._raw.place(self._raw.header[column], line=int(self.lines[row]))

    def pair(self, first: int, second: int) -> str:
        """The start of a message about two rows of a case."""
        lines = f"{self._raw.line_word}s {self.lines[first]} and {self.lines[second]}"
        return f"{self._raw.name}, {lines}: {self._named(first)}"

    def _named(self, row: int) -> str:
        return f"case {quoted('/'.join(shown(self.columns[at], int(row)) for at in self._case))}"


def _commonest_spellings(column: pa.Array) -> list[str]:
    """In order of appearance. They name features, which one slip in the file must not change."""
    best: dict[str | None, tuple[int, str]] = {}
    for entry in column.value_counts().to_pylist():
        cell, count = entry["values"], entry["counts"]
        if count > best.get(as_key(cell), (0, ""))[0]:
            best[as_key(cell)] = count, read_code(cell)
    return [name for _, name in best.values()]


def _rank(name: str, modes: tuple[str, ...]) -> tuple[int, float, str]:
    """As declared, or else by number or name, so that the order of the rows does not matter."""
    declared, key = list(map(code_key, modes)), code_key(name)
    place = declared.index(key) if key in declared else len(declared)
    return place, float(key) if key.isdecimal() else np.inf, key
