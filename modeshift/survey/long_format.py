"""A file with one row for each alternative, read as one row for each trip."""

import json
from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ensemble.errors import SurveyError
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import code_key, name_key
from modeshift.survey.cases import Cases
from modeshift.survey.header import Header
from modeshift.survey.id_names import AVAILABLE, CHOSEN
from modeshift.survey.loaded import BLANK, NOT_A_FLAG, Numbers, as_flags, number_rows, shown, take
from modeshift.survey.raw import RawBatch, RawTable
from modeshift.survey.settings import SurveySettings
from modeshift.wording import listed, quoted

_OPEN_MODES = "(available modes)"
_FORMS = "{column}_{mode}", "{column}.{mode}", "{mode}_{column}"


class LongTable(RawTable):
    """A column that differs within a case becomes `column_mode`, once for each mode.

    `expected` has the `name_key` of each column that a configuration or a model names. Those are
    made even where these few rows would not call for them, and may be spelt as a wide file has
    them: `column.mode` or `mode_column`, and with an alias for the mode.
    """

    def __init__(
        self,
        raw: RawTable,
        settings: SurveySettings,
        schema: SchemaSettings,
        expected: Collection[str],
        *,
        labelled: bool = True,
    ) -> None:
        super().__init__(raw.name)
        self.header_place = raw.header_place
        self.line_word, self.separator = raw.line_word, raw.separator
        self._expected, self._aliases = expected, schema.aliases
        self._header = header = Header(raw, settings.ignore)
        *case, alternative = (header.find(name, "--long") for name in settings.long)
        target = _target(header, settings, labelled)
        at = header.positions
        self._cases = cases = Cases(raw, [at[name] for name in case], at[alternative], schema.modes)
        availability = _availability(header, settings)
        is_open = self._open(availability)
        self._columns: list[tuple[str, pa.Array]] = []
        self.envelope = {f"case {name}": name for name in case} | {"available": _OPEN_MODES}
        self._is_chosen = np.zeros(len(cases.lines), bool)
        if target and labelled:
            modes, self._is_chosen = cases.choices(at[target])
            self._columns.append((target, pa.array(modes, pa.string())))
            self.envelope["mode"] = target
        ignored = set(map(name_key, settings.ignore))
        roles = set(map(name_key, settings.trip_columns()))
        for name, position in at.items():
            cells = cases.columns[position]
            if name_key(name) in roles or name in case:
                self._add_role(name, cells)
            elif name_key(name) in ignored and name != target:
                self._columns.append((name, take(cells, cases.firsts)))
            elif name == availability:
                for mode, flags in zip(cases.alternatives, is_open.T, strict=True):
                    self._columns.append((self._name(name, mode), pa.array(flags.astype(np.int64))))
            elif name not in (target, alternative):
                self._add_feature(name, cells)
        self._add_absent_modes()
        names = np.array(cases.alternatives)
        patterns, which = np.unique(is_open, axis=0, return_inverse=True)
        lists = pa.array([json.dumps(names[pattern].tolist()) for pattern in patterns])
        self._columns.append((_OPEN_MODES, lists.take(which.ravel())))
        self.header = [name for name, _ in self._columns]
        self.notes = [*raw.notes, *cases.notes]
        self._lines = cases.lines[cases.firsts]
        del self._cases

    def batches(self) -> Iterator[RawBatch]:
        step = self.rows_per_batch()
        for start in range(0, len(self._lines), step):
            columns = [cells.slice(start, step) for _, cells in self._columns]
            yield RawBatch(self._lines[start : start + step], columns)

    def _open(self, column: str | None) -> NDArray[np.bool_]:
        cases = self._cases
        is_open: NDArray[np.bool_] = cases.rows != BLANK
        if column is None:
            return is_open
        at = self._header.positions[column]
        flags = as_flags(cases.columns[at])
        if len(strays := np.flatnonzero(flags == -1)):
            cell = quoted(shown(cases.columns[at], int(strays[0])))
            raise SurveyError(f"{cases.place(strays[0], at)}: {cell} {NOT_A_FLAG}")
        is_open &= flags[cases.rows] != 0
        return is_open

    def _add_role(self, name: str, cells: pa.Array) -> None:
        rows, conflict = self._cases.single(number_rows(cells))
        if conflict:
            raise SurveyError(
                f"{self._cases.pair(*conflict)} has two values of {quoted(name)}, but a trip has "
                "one traveller, time, weight, start and end; check the option that names it"
            )
        self._columns.append((name, take(cells, rows)))

    def _add_feature(self, name: str, cells: pa.Array) -> None:
        cases, values = self._cases, number_rows(cells)
        rows, conflict = cases.single(values)
        by_mode = {
            self._name(name, mode): its
            for mode, its in zip(cases.alternatives, cases.rows.T, strict=True)
        }
        is_expected = any(
            name_key(its) in self._expected and not self._header.get(its) for its in by_mode
        )
        may_be_whole = name_key(name) in self._expected or not self._has_gaps(values, rows)
        if not conflict and not is_expected and may_be_whole:
            self._columns.append((name, take(cells, rows)))
            return
        for written, its in by_mode.items():
            if name_key(written) in self._expected or (values[its[its != BLANK]] != BLANK).any():
                self._columns.append((written, take(cells, its)))

    def _name(self, column: str, mode: str) -> str:
        same = {code_key(alias): code_key(its) for alias, its in self._aliases.items()}
        meant = same.get(code_key(mode), code_key(mode))
        words = mode, meant, *(alias for alias, its in same.items() if its == meant)
        spellings = [form.format(column=column, mode=word) for word in words for form in _FORMS]
        named = (s for s in spellings if name_key(s) in self._expected and not self._header.get(s))
        return next(named, spellings[0])

    def _has_gaps(self, values: Numbers, rows: Numbers) -> bool:
        """Whether only some modes have a value. If only the chosen has, that must not show."""
        is_blank = values == BLANK
        has_gaps = (is_blank & (rows[self._cases.of_row] != BLANK)).any()
        return bool(has_gaps and (~is_blank & ~self._is_chosen).any())

    def _add_absent_modes(self) -> None:
        """Blank columns for the modes that no case of this file has."""
        made = {name_key(name) for name, _ in self._columns}
        columns = list(map(name_key, self._header.positions))
        starts = tuple(column + mark for column in columns for mark in "_.")
        ends = tuple(f"_{column}" for column in columns)
        blank = pa.repeat("", len(self._cases.firsts))
        for name in self._expected:
            is_of_a_mode = name.startswith(starts) or name.endswith(ends)
            if is_of_a_mode and name not in made and not self._header.get(name):
                self._columns.append((name, blank))


def _target(header: Header, settings: SurveySettings, labelled: bool) -> str | None:
    if settings.target:
        found = (
            header.find(settings.target, "--target") if labelled else header.get(settings.target)
        )
        if found in map(header.get, settings.long):
            raise SurveyError(
                f"{header.place}, column {quoted(settings.target)}: --long names it too; "
                "give --target the column that marks the chosen row"
            )
        return found
    taken = set(map(header.get, (*settings.long, *settings.ignore)))
    free = [name for name in header.positions if name not in taken]
    marks = [name for name in free if name in CHOSEN]
    if len(marks) > 1 or (labelled and not marks):
        raise SurveyError(
            f"{header.place}: cannot tell which column marks the chosen row; "
            f"name it with --target (candidates: {listed(marks or free)})"
        )
    return marks[0] if marks else None


def _availability(header: Header, settings: SurveySettings) -> str | None:
    if isinstance(settings.available, str):
        return header.find(settings.available, "--available")
    ignored = set(map(header.get, settings.ignore))
    return next((n for n in header.positions if n in AVAILABLE and n not in ignored), None)
