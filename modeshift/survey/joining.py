"""Trips with the columns of their person and household tables beside them."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.errors import SurveyError
from ensemble.trips.values import name_key
from modeshift.survey.join_keys import Key, given_keys, likely_keys, no_keys
from modeshift.survey.loaded import (
    BLANK,
    Numbers,
    as_key,
    canonical,
    first_repeat,
    load,
    number_rows,
    shown,
    take,
)
from modeshift.survey.raw import RawBatch, RawTable
from modeshift.survey.stored import map_distinct
from modeshift.wording import counted, listed, quoted


class JoinedTable(RawTable):
    """Every row of the trips, once and in order. Only the joined table is held in memory.

    A column that both have is kept once if they agree. If not, the table's becomes `name#2`.
    """

    def __init__(
        self,
        trips: RawTable,
        table: RawTable,
        choices: Sequence[list[Key]],
        expected: Collection[str] = (),
    ) -> None:
        super().__init__(trips.name)
        self.header_place = trips.header_place
        self.line_word, self.envelope = trips.line_word, trips.envelope
        # A semicolon casts doubt on 1.200, whichever file it is in.
        self.separator = ";" if table.separator == ";" else trips.separator
        self._trips, self._table, self._rows = trips, table, load(table)
        self._keys = self._unique(choices)
        self._index = _key_texts([self._rows.columns[key.theirs] for key in self._keys])
        self.keys = [_written(trips.header[a], table.header[b]) for a, b in self._keys]
        self.notes = [*trips.notes, *table.notes]
        ours = {name_key(name): at for at, name in enumerate(trips.header)}
        added = {
            at: name
            for at, name in enumerate(table.header)
            if name and at not in {key.theirs for key in self._keys}
        }
        repeated = {at: ours[name_key(n)] for at, n in added.items() if name_key(n) in ours}
        differing = self._match(repeated)
        self.header = list(trips.header)
        self._added = []
        for at, name in added.items():
            written = self._free_name(name) if at in repeated else name
            if at in differing:
                self.notes.append(
                    f"{table.place(name)}: it differs from the trips' column of "
                    f"that name, so is read as {quoted(written)}"
                )
            if at not in repeated or at in differing or name_key(written) in expected:
                self.header.append(written)
                self._added.append(at)

    def batches(self) -> Iterator[RawBatch]:
        first = 0
        for batch in self._trips.batches():
            rows = self._matches[first : first + len(batch.lines)]
            first += len(rows)
            added = [take(self._rows.columns[at], rows) for at in self._added]
            yield RawBatch(batch.lines, [*batch.columns, *added])

    def _unique(self, choices: Sequence[list[Key]]) -> list[Key]:
        table, rows = self._table, self._rows
        for keys in choices:
            repeat = first_repeat(
                number_rows(*(rows.columns[key.theirs] for key in keys), spell=as_key)
            )
            if repeat is None:
                return keys
        assert repeat is not None
        first, second = rows.lines[list(repeat)]
        key = _described(table, rows, [key.theirs for key in keys], repeat[0])
        raise SurveyError(
            f"{table.name}, {table.line_word}s {first} and {second}: both have {key}, so the join "
            "would multiply trips; remove one, or name more `keys` under [[survey.join]]"
        )

    def _match(self, repeated: dict[int, int]) -> set[int]:
        """Find each trip's row. Returns those of the repeated columns that say something else."""
        matches: list[Numbers] = [np.empty(0, np.int64)]
        theirs = {at: _spelt(self._rows.columns[at]) for at in repeated}
        differing: set[int] = set()
        ours, example = [key.ours for key in self._keys], ""
        for batch in self._trips.batches():
            keys = _key_texts([batch.columns[at] for at in ours])
            found = pc.index_in(keys, value_set=self._index, skip_nulls=True)
            matches.append(rows := found.fill_null(BLANK).to_numpy().astype(np.int64))
            if found.null_count and not example:
                row = int(rows.argmin())
                key = _described(self._trips, batch, ours, row)
                example = f"{self.line_word} {batch.lines[row]} ({key})"
            for at in repeated.keys() - differing:
                own = _spelt(batch.columns[repeated[at]]).fill_null("")
                if pc.any(pc.not_equal(own, theirs[at].take(found))).as_py():
                    differing.add(at)
        self._matches = np.concatenate(matches)
        if unmatched := int((self._matches == BLANK).sum()):
            if unmatched == len(self._matches):
                raise SurveyError(
                    f"{self.name}: no row has a match in {self._table.name} on "
                    f"{listed(self.keys)}, such as {example}; check the file, or name the `keys` "
                    "under [[survey.join]]"
                )
            self.notes.append(
                f"{self.name}: {counted(unmatched, 'trip')} with no match in {self._table.name}, "
                f"first at {example}; kept, with that table's columns missing"
            )
        return differing

    def _free_name(self, name: str) -> str:
        taken, number = set(map(name_key, self.header)), 2
        while name_key(f"{name}#{number}") in taken:
            number += 1
        return f"{name}#{number}"


def join_all(
    trips: RawTable,
    tables: Sequence[tuple[RawTable, Sequence[str]]],
    traveller: Sequence[str] = (),
    expected: Collection[str] = (),
) -> tuple[RawTable, dict[int, list[str]]]:
    """The whole, and each table's keys by its position, in the order of joining.

    A table waits until its keys are there, so households can be reached through their people.
    `expected` has the `name_key` of each column that the configuration names.
    """
    used: dict[int, list[str]] = {}
    while waiting := [at for at in range(len(tables)) if at not in used]:
        faults = []
        for at in waiting:
            table, keys = tables[at]
            given = given_keys(trips, table, keys)
            choices = ([given] if given else []) if keys else likely_keys(trips, table, traveller)
            if not choices:
                continue
            try:
                trips = joined = JoinedTable(trips, table, choices, expected)
            except SurveyError as fault:  # Another table may bring the rest of its key.
                faults.append(fault)
                continue
            used[at] = joined.keys
            break
        else:
            raise faults[0] if faults else no_keys(trips, *tables[waiting[0]])
    return trips, used


def _spelt(column: pa.Array) -> pa.Array:
    return map_distinct(column, canonical, pa.string())


def _key_texts(columns: Sequence[pa.Array]) -> pa.Array:
    """Null where a part is blank."""
    parts = (map_distinct(column, as_key, pa.string()) for column in columns)
    return pc.binary_join_element_wise(*parts, "\0")


def _written(ours: str, theirs: str) -> str:
    return ours if name_key(ours) == name_key(theirs) else f"{ours}={theirs}"


def _described(table: RawTable, rows: RawBatch, columns: Sequence[int], row: int) -> str:
    return " and ".join(
        f"{quoted(table.header[at])} = {quoted(shown(rows.columns[at], row))}" for at in columns
    )
