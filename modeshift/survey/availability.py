"""Which modes were open to each trip."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache

import pyarrow as pa

from ensemble.errors import SurveyError, suggest
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import code_key
from modeshift.survey.column_types import AS_CODES
from modeshift.survey.loaded import NOT_A_FLAG, as_flags
from modeshift.survey.table import Table
from modeshift.wording import counted, quoted


class Availability:
    """From a column of flags for each mode, or from one column of lists in JSON.

    A mode with no column, or with a blank in it, is available.
    """

    def __init__(
        self, table: Table, columns: Mapping[str, str] | str, schema: SchemaSettings
    ) -> None:
        self._table, self._schema = table, schema
        self._aliases = {code_key(alias): mode for alias, mode in schema.aliases.items()}
        self._declared = {code_key(mode): mode for mode in schema.modes}
        self._flagged = [] if isinstance(columns, str) else list(map(self._unaliased, columns))
        names = [columns] if isinstance(columns, str) else columns.values()
        self.wanted = [(name, AS_CODES) for name in names]
        self._modes = cache(self._open_modes)
        for mode in self._flagged if schema.modes else ():
            if code_key(mode) not in self._declared:
                raise SurveyError(
                    f"{table.name}: --available names {quoted(mode)}, which is not a declared mode"
                    + suggest(mode, schema.modes)
                )
        for lines, cells in table.batches(self.wanted) if self._flagged else ():
            for name, column in zip(names, cells, strict=True):
                if (strays := as_flags(column) == -1).any():
                    row = int(strays.argmax())
                    raise SurveyError(
                        f"{table.raw.place(name, line=lines[row])}: "
                        f"{quoted(column[row].as_py())} {NOT_A_FLAG}"
                    )

    def read(self, columns: Sequence[pa.Array]) -> Iterator[tuple[str, ...] | None]:
        """The open modes in some rows of the `wanted` columns. None where none is."""
        if not self._flagged:
            return map(self._modes, columns[0].to_pylist())
        return map(self._modes, zip(*((as_flags(c) != 0).tolist() for c in columns), strict=True))

    def check_choices(self, target: str, modes: Collection[str]) -> None:
        """Note the trips whose own mode is not open to them. The label must not change that."""
        flagged = set(map(code_key, self._flagged))
        if flagged and not self._declared:
            for mode in (mode for mode in modes if code_key(mode) not in flagged):
                raise SurveyError(
                    f"{self._table.name}: --available has no column for the mode {quoted(mode)}; "
                    "give it one, or list every mode in schema.modes"
                )
        known, closed = set(map(code_key, modes)), []
        for lines, cells in self._table.batches([(target, AS_CODES), *self.wanted]):
            rows = zip(lines.tolist(), cells[0].to_pylist(), self.read(cells[1:]), strict=True)
            for line, code, open_modes in rows:
                key = code and code_key(self._unaliased(code))
                if open_modes and key in known and key not in map(code_key, open_modes):
                    closed.append(line)
        if closed:
            trips = counted(len(closed), "such trip")
            note = f"the chosen mode is not available, so cannot be predicted ({trips})"
            self._table.raw.note(f"{self._table.raw.place(line=closed[0])}: {note}")

    def _open_modes(self, cells: str | tuple[bool, ...] | None) -> tuple[str, ...] | None:
        if isinstance(cells, tuple):
            flags = dict(zip(map(code_key, self._flagged), cells, strict=True))
            modes = [m for m in self._schema.modes or self._flagged if flags.get(code_key(m), True)]
        else:
            modes = [self._unaliased(mode) for mode in json.loads(cells or "[]")]
        if self._declared:  # A long file may offer a mode that no one chose.
            modes = [self._declared[key] for key in map(code_key, modes) if key in self._declared]
        return tuple(dict.fromkeys(modes)) or None

    def _unaliased(self, mode: str) -> str:
        return self._aliases.get(code_key(mode), mode)
