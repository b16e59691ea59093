"""SPSS and Stata files, with their value labels."""

import re
import warnings
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from typing import Any, Literal

import numpy as np

from ensemble.errors import SurveyError
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import name_key
from modeshift.survey.profile import Missing
from modeshift.survey.raw import RawBatch, RawTable
from modeshift.survey.roles import could_be_target
from modeshift.survey.settings import SurveySettings
from modeshift.survey.source import Source
from modeshift.survey.stored import as_column
from modeshift.survey.value_labels import Code, ValueLabels
from modeshift.wording import quoted

Program = Literal["SPSS", "Stata"]

_SPSS_EPOCH = datetime(1582, 10, 14)
_STATA_EPOCH = datetime(1960, 1, 1)
# By display format. pyreadstat's own conversion turns 25:10 into 1:10, and knows few of Stata's.
_TIMES: dict[str, Callable[[float], object]] = {
    r"[DM]?TIME": lambda seconds: timedelta(seconds=seconds),
    r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR": lambda seconds: _SPSS_EPOCH + timedelta(seconds=seconds),
    r"%-?t[cC][Hh][^DdYy]*$": lambda milliseconds: _stata_clock(milliseconds),
    r"%-?t[cC]": lambda milliseconds: _STATA_EPOCH + timedelta(milliseconds=milliseconds),
    r"%-?t?d": lambda days: _STATA_EPOCH + timedelta(days),
}
_PADDED = re.compile(r"(?:N|%0)([0-9]+)(?:\.0[fg]?)?")


class StatisticalTable(RawTable):
    """Values that the file itself declares missing are missing."""

    def __init__(
        self, source: Source, program: Program, settings: SurveySettings, schema: SchemaSettings
    ) -> None:
        super().__init__(source.name)
        self._program = program
        self._encoding = settings.encoding
        self._source = source  # Its temporary copy lasts as long as it does.
        self._path = source.unpacked_path()
        _, self._about = self._read(metadataonly=True)
        self.header = self._about.column_names
        self._batch_rows = self.rows_per_batch()
        self._replacements = self._decide_labels(settings, schema)

    def batches(self) -> Iterator[RawBatch]:
        first = 1
        for chunk in self._chunks(self.header):
            columns = [as_column(self._cells(name, cells)) for name, cells in chunk.items()]
            yield RawBatch(np.arange(first, first + len(columns[0])), columns)
            first += len(columns[0])

    def _decide_labels(
        self, settings: SurveySettings, schema: SchemaSettings
    ) -> dict[str, dict[Code, str | None]]:
        declared = {name_key(name): kind for name, kind in schema.features.items()}
        targets = {name for name in self.header if could_be_target(name, settings)}
        ignored = set(map(name_key, settings.ignore))
        columns = {
            name: ValueLabels(
                labels, Missing(schema.missing + (schema.missing_modes if name in targets else ()))
            )
            for name, labels in self._about.variable_value_labels.items()
        }
        for chunk in self._chunks(list(columns)):
            for name, cells in chunk.items():
                columns[name].add(cells)
        replacements = {}
        for name, labels in columns.items():
            kind = declared.get(name_key(name))
            if name in targets:
                labelled = not labels.are_declared_by_code(schema.modes)
            else:
                labelled = kind != "number" and labels.cover_the_column()
                used = name_key(name) not in ignored and (kind or not declared)
                if used and not labels.cover_the_column() and (doubt := labels.doubt()):
                    self.notes.append(f"{self.place(name)}: {doubt}")
            replacements[name] = labels.replacements(labelled=labelled)
        return replacements

    def _cells(self, name: str, cells: list[Any]) -> list[Any]:
        if replacements := self._replacements.get(name):
            cells = [replacements.get(cell, cell) for cell in cells]
        if (convert := self._conversion(name)) is None:
            return cells
        converted = {}
        for cell in set(cells):
            if isinstance(cell, int | float):
                try:
                    converted[cell] = convert(cell)
                except (OverflowError, ValueError):
                    converted[cell] = cell  # reported later, as a stray among dates
        return [converted.get(cell, cell) for cell in cells]

    def _conversion(self, name: str) -> Callable[[float], object] | None:
        shown = self._about.original_variable_types[name] or ""
        for pattern, convert in _TIMES.items():
            if re.match(pattern, shown):
                return convert
        if padded := _PADDED.fullmatch(shown):
            return lambda code: code if code % 1 or code < 0 else f"{code:0{padded[1]}.0f}"
        if self._about.readstat_variable_types[name] == "float":
            # Through text, so that 0.1 stays 0.1, as a request would send it.
            return lambda number: float(str(np.float32(number)))
        return None

    def _chunks(self, names: list[str]) -> Iterator[dict[str, list[Any]]]:
        done = 0
        while names:
            chunk, _ = self._read(usecols=names, row_offset=done, row_limit=self._batch_rows)
            size = len(chunk[names[0]])
            if size:
                yield chunk
            done += size
            if size < self._batch_rows:
                return

    def _read(self, **options: Any) -> Any:
        try:
            import pyreadstat
        except ImportError:
            raise SurveyError(
                f"{self.name}: {self._program} files need the package pyreadstat; "
                "run pip install pyreadstat, or save the file as CSV"
            ) from None
        read = pyreadstat.read_sav if self._program == "SPSS" else pyreadstat.read_dta
        try:
            with warnings.catch_warnings(action="ignore"):
                return read(
                    str(self._path),
                    encoding=self._encoding,
                    output_format="dict",
                    disable_datetime_conversion=True,
                    **options,
                )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError) as error:
            raise SurveyError(
                f"{self.name}: the {self._program} file cannot be read ({quoted(str(error))}); "
                "get a fresh copy, or name its encoding with --encoding"
            ) from None


def _stata_clock(milliseconds: float) -> object:
    """Stata has no type for a time alone, so one counts from its first day."""
    since = timedelta(milliseconds=milliseconds)
    return since if 0 <= since.days < 2 else _STATA_EPOCH + since
