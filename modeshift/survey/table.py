"""A survey file as a table of typed columns, whatever its format."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ensemble.errors import SurveyError
from ensemble.trips.numeric_times import names_a_time
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import Kind, name_key
from modeshift.survey.column_types import ColumnType, ColumnTypes
from modeshift.survey.conversion import convert
from modeshift.survey.formats import open_raw
from modeshift.survey.header import Header
from modeshift.survey.profile import Missing, Profile
from modeshift.survey.raw import RawBatch, RawTable
from modeshift.survey.settings import SurveySettings
from modeshift.survey.source import Source

if TYPE_CHECKING:
    import pandas as pd

# A file this small is kept after the first pass, not parsed again.
KEPT_BYTES = 48 * 2**20


class Table:
    """Every named column of a file. Making one is the first pass; `batches` is the second."""

    def __init__(
        self,
        raw: RawTable,
        settings: SurveySettings,
        schema: SchemaSettings,
        watch: Callable[[RawBatch], None] | None = None,
    ) -> None:
        self.raw = raw
        self.name, self.notes = raw.name, raw.notes
        self.header = Header(raw, settings.ignore)
        self.missing = Missing(schema.missing)
        self._declared = {name_key(name): kind for name, kind in schema.features.items()}
        self._rows = 0
        self._kept: list[RawBatch] = []
        profiles = self._profile(watch, settings)
        if not self._rows:
            raise SurveyError(f"{raw.header_place}: a header but no rows; add trips below it")
        self.profiles = {name: profiles[at] for name, at in self.header.positions.items()}
        self.types = ColumnTypes(raw, self.profiles, settings, self._declared)
        self.columns: dict[str, Kind] = {
            name: self._declared.get(name_key(name)) or self.types.kind(name)
            for name in self.profiles
        }
        self.notes += [
            f"{raw.header_place}, column {at + 1}: left out, since it has no name"
            for at, profile in enumerate(profiles)
            if profile.counts and not raw.header[at]
        ]

    def __len__(self) -> int:
        return self._rows

    def column_type(self, name: str) -> ColumnType:
        """How a column is read. Any doubts about it are noted."""
        return self._noted(name, self.columns[name], declared=name_key(name) in self._declared)

    def sorting_type(self, name: str) -> ColumnType:
        """The same, for a column that puts trips in order."""
        return self._noted(name, self.types.kind(name, for_sorting=True), declared=True)

    def batches(
        self, wanted: Sequence[tuple[str, ColumnType]]
    ) -> Iterator[tuple[NDArray[np.int64], list[pa.Array]]]:
        """Some rows at a time: their lines, and the wanted columns, typed."""
        for batch in self._kept or self.raw.batches():
            columns = [
                convert(batch.columns[self.header.positions[name]], how, self.missing)
                for name, how in wanted
            ]
            yield batch.lines, columns

    def frame(self, columns: Iterable[str] | None = None) -> "pd.DataFrame":
        """These columns, or all, in memory and in file order. The index is `SurveyTrip.row`."""
        asked = list(self.columns if columns is None else columns)
        names = [self.header.find(name, "the list of columns") for name in asked]
        batches = self.batches([(name, self.column_type(name)) for name in names])
        frame = pa.concat_tables(pa.table(batch, names=asked) for _, batch in batches).to_pandas()
        frame.index += 1
        return frame.rename_axis("row")

    def _noted(self, name: str, kind: Kind, *, declared: bool) -> ColumnType:
        how = self.types.decide(name, kind)
        self.raw.note(*self.types.doubts(name, kind, declared=declared))
        return how

    def _profile(
        self, watch: Callable[[RawBatch], None] | None, settings: SurveySettings
    ) -> list[Profile]:
        times = {name for name, kind in self._declared.items() if kind in ("date", "clock")}
        times |= {name_key(settings.time)} if settings.time else set()
        profiles = [
            Profile(self.missing, may_be_time=name_key(name) in times or names_a_time(name))
            for name in self.raw.header
        ]
        kept: list[RawBatch] = []
        size = 0
        for batch in self.raw.batches():
            if watch:
                watch(batch)
            for profile, column in zip(profiles, batch.columns, strict=True):
                profile.add(column, batch.lines)
                size += column.nbytes
            self._rows += len(batch.lines)
            kept = [*kept, batch] if size <= KEPT_BYTES else []
        self._kept = kept
        return profiles


def open_table(
    source: str | Path, settings: SurveySettings | None = None, schema: SchemaSettings | None = None
) -> Table:
    """Read a file's columns and their kinds. It needs no target, and skips no row."""
    settings = settings or SurveySettings()
    schema = schema or SchemaSettings()
    return Table(open_raw(Source(source), settings, schema), settings, schema)
