"""One pass over a file, which keeps stretches of rows from all over it."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ensemble.errors import SurveyError
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import Kind, name_key
from modeshift.guessing.names import MODE_TIERS, MODE_WORDS
from modeshift.survey.column_types import AS_CODES, ColumnType
from modeshift.survey.conversion import comparable, convert
from modeshift.survey.formats import open_raw
from modeshift.survey.header import Header
from modeshift.survey.raw import RawBatch
from modeshift.survey.settings import SurveySettings
from modeshift.survey.source import Source
from modeshift.survey.table import Table
from modeshift.survey.wrong_target import MANY_WORDS

_SAMPLE_CELLS = 1_000_000
_FEWEST_ROWS, _MOST_ROWS = 400, 20_000
_STRETCHES = 40


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    kind: Kind
    cells: NDArray[Any]
    """Floats and NaN for a number; text and None for the other kinds."""
    numbers: NDArray[np.float64]
    """As the reader would sort it: codes as numbers, times as seconds, other text as NaN."""

    @cached_property
    def known(self) -> NDArray[np.bool_]:
        is_number = self.kind == "number"
        return ~np.isnan(self.cells) if is_number else np.array([c is not None for c in self.cells])

    @cached_property
    def distinct(self) -> int:
        return len(set(self.cells[self.known].tolist()))

    @cached_property
    def values(self) -> NDArray[np.float64]:
        """The distinct numbers, in order."""
        return np.unique(self.numbers[~np.isnan(self.numbers)])

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds whole numbers, with leading zeros or without."""
        is_numeral = self.kind in ("number", "category") and len(self.values) > 0
        return is_numeral and not (self.values % 1).any()

    def lies_within(self, least: float, most: float) -> bool:
        """Whether its whole numbers do, leaving aside the negative codes for no answer."""
        answers = self.values[self.values >= 0]
        return self.is_whole and len(answers) > 0 and least <= answers[0] <= answers[-1] <= most


class Sample:
    """Rows stay in file order, and next to their neighbours, so that runs can be seen."""

    def __init__(self, path: str | Path, settings: SurveySettings) -> None:
        raw = open_raw(Source(path), settings)
        self.header = header = Header(raw, settings.ignore)
        self.ignored = {header.find(name, "--ignore") for name in settings.ignore}
        self._target = name_key(settings.target or "")
        self._most = min(max(_SAMPLE_CELLS // len(raw.header), _FEWEST_ROWS), _MOST_ROWS)
        self._kept: list[tuple[NDArray[np.int64], pa.Table]] = []
        self._seen, self._stride = 0, 1
        self._counts: dict[str, Counter[Any]] = {}
        self.table = Table(raw, settings, SchemaSettings(), watch=self._add)
        self._rows = pa.concat_tables(rows for _, rows in self._kept)
        self.columns = {name: self._column(name) for name in header.positions}

    def __len__(self) -> int:
        return len(self._rows)

    def codes(self, name: str) -> list[str | None]:
        """A column's cells, as modes or identifiers are read."""
        return list(self._convert(name, AS_CODES).to_pylist())

    def tally(self, name: str) -> Counter[Any]:
        """The whole file's cells, counted. Empty unless the column could hold the mode."""
        return self._counts.get(name, Counter())

    def _add(self, batch: RawBatch) -> None:
        self._count(batch)
        stretches = (self._seen + np.arange(len(batch.lines))) // (self._most // _STRETCHES)
        self._seen += len(batch.lines)
        while self._seen > self._most * self._stride:
            self._stride *= 2
        rows = pa.table(batch.columns, names=[str(at) for at in range(len(batch.columns))])
        kept, self._kept = [*self._kept, (stretches, rows)], []
        for stretches, rows in kept:
            wanted = stretches % self._stride == 0
            if wanted.any():
                self._kept.append(
                    (stretches[wanted], rows if wanted.all() else rows.filter(wanted))
                )

    def _count(self, batch: RawBatch) -> None:
        cells = {name: batch.columns[at] for name, at in self.header.positions.items()}
        if not self._seen:
            self._counts = {
                name: Counter() for name in cells if self._may_be_mode(name, cells[name])
            }
        for name, tally in list(self._counts.items()):
            tally.update({n["values"]: n["counts"] for n in cells[name].value_counts().to_pylist()})
            if len(tally) > MANY_WORDS:
                del self._counts[name]

    def _may_be_mode(self, name: str, cells: pa.Array) -> bool:
        if self._target:
            return name_key(name) == self._target
        if any(name in tier for tier in MODE_TIERS):
            return True
        first = cells[:20].to_pylist()
        return any(isinstance(c, str) and c[:1].isalpha() and c[:60] in MODE_WORDS for c in first)

    def _column(self, name: str) -> Column:
        types = self.table.types
        kind, sorting_kind = types.kind(name), types.kind(name, for_sorting=True)
        try:
            typed = self._convert(name, types.decide(name, sorting_kind))
        except SurveyError:  # Such as 1/2/2024. It is raised again if the column is used.
            kind = sorting_kind = "category"
            typed = self._convert(name, AS_CODES)
        is_text = sorting_kind == "category"
        numbers = pa.nulls(len(typed), pa.float64()) if is_text else comparable(typed, sorting_kind)
        cells = typed if kind == sorting_kind else self._convert(name, types.decide(name, kind))
        return Column(name, kind, *(a.to_numpy(zero_copy_only=False) for a in (cells, numbers)))

    def _convert(self, name: str, how: ColumnType) -> pa.Array:
        cells = self._rows.column(self.header.positions[name]).combine_chunks()
        return convert(cells, how, self.table.missing)
