"""From typed columns with roles to trips."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import repeat

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.errors import SurveyError
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import Kind, Value
from modeshift.survey.availability import Availability
from modeshift.survey.column_types import AS_CODES, ColumnType
from modeshift.survey.conversion import comparable
from modeshift.survey.modes import ModeTally
from modeshift.survey.places import PlaceColumns
from modeshift.survey.roles import Roles
from modeshift.survey.table import Table
from modeshift.survey.trip import SurveyTrip
from modeshift.survey.weights import weight_type
from modeshift.wording import quoted


class TripRows:
    """A table's rows as trips. Without a tally of the modes, every row is one, with no mode."""

    def __init__(
        self, table: Table, roles: Roles, schema: SchemaSettings, tally: ModeTally | None = None
    ) -> None:
        raw = table.raw
        self.name = raw.name
        self._raw, self._table, self._roles, self._tally = raw, table, roles, tally
        self.columns: dict[str, Kind] = {
            name: table.columns[column] for name, column in roles.features.items()
        }
        self._places = {
            end: PlaceColumns(table, names, is_end=end == "end")
            for end, names in (("start", roles.start_place), ("end", roles.end_place))
            if names
        }
        self._availability = (
            Availability(table, roles.available, schema) if roles.available else None
        )
        if self._availability and tally and roles.target:
            self._availability.check_choices(roles.target, tally.counts)
        # A request with no weight counts as 1. In a survey's column, a blank is a trip left out.
        self._blank_is_zero = bool(tally) and roles.weight != raw.envelope.get("weight")
        self._wanted = {
            "available": self._availability.wanted if self._availability else [],
            "weight": [
                (name, weight_type(table, name, blank_is_zero=self._blank_is_zero))
                for name in filter(None, [roles.weight])
            ],
            **{end: columns.wanted for end, columns in self._places.items()},
            "mode": [(roles.target, AS_CODES)] if tally and roles.target else [],
            "traveller": [(column, AS_CODES) for column in roles.traveller],
            "time": [(roles.time, self._time_type(roles.time))] if roles.time else [],
            "order": [(column, table.sorting_type(column)) for column in roles.order_by],
            "feature": [(column, table.column_type(column)) for column in roles.features.values()],
        }
        self._refuse_long_text(schema.max_text)
        self.notes = [*roles.notes, *raw.notes]

    def __iter__(self) -> Iterator[SurveyTrip]:
        for batch in self._sorted_batches() if self._roles.order_by else self._batches():
            yield from self._trips(batch)

    def _time_type(self, column: str) -> ColumnType:
        how = self._table.sorting_type(column)
        if how.kind == "category":
            line, text = self._table.profiles[column].longest
            raise SurveyError(
                f"{self._raw.place(column, line=line)}: text such as {quoted(text)} is not a time; "
                "give --time a column of numbers, clock times or dates"
            )
        return how

    def _refuse_long_text(self, limit: int) -> None:
        for column, how in self._wanted["feature"] + self._wanted["traveller"]:
            line, text = self._table.profiles[column].longest
            if how.kind == "category" and len(text) > limit:
                place = self._raw.place(column, line=line)
                raise SurveyError(
                    f"{place}: {len(text):,} characters, and the limit is {limit:,}; "
                    "leave the column out with --ignore, or raise schema.max_text"
                )

    def _batches(self) -> Iterator[pa.RecordBatch]:
        """Rows that have a mode: their numbers, and each wanted column under its role."""
        roles = [role for role, columns in self._wanted.items() for _ in columns]
        wanted = [column for columns in self._wanted.values() for column in columns]
        first = 1
        for lines, cells in self._table.batches(wanted):
            for at, (role, (_, how)) in enumerate(zip(roles, wanted, strict=True)):
                if role == "order":
                    cells[at] = comparable(cells[at], how.kind)
                elif role == "mode" and self._tally:
                    cells[at] = self._tally.respell(cells[at])
            batch = pa.record_batch([np.arange(first, first + len(lines)), *cells], ["row", *roles])
            has_gaps = self._wanted["mode"] and batch["mode"].null_count
            yield self._without_gaps(batch) if has_gaps else batch
            first += len(lines)

    def _without_gaps(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        return batch.filter(batch["mode"].is_valid())

    def _sorted_batches(self) -> Iterator[pa.RecordBatch]:
        whole = pa.Table.from_batches(self._batches()).combine_chunks()
        keys = [(at, "ascending") for at, role in enumerate(whole.schema.names) if role == "order"]
        order = pc.sort_indices(whole, keys)  # stable, with missing values last
        step = self._raw.rows_per_batch()
        for start in range(0, len(whole), step):
            yield from whole.take(order.slice(start, step)).to_batches()

    def _trips(self, batch: pa.RecordBatch) -> Iterator[SurveyTrip]:
        cells = defaultdict(list)
        for role, column in zip(batch.schema.names, batch.columns, strict=True):
            cells[role].append(column)
        absent, size = repeat(None), len(batch)
        places = {end: columns.read(cells[end]) for end, columns in self._places.items()}
        blank_weight = 0.0 if self._blank_is_zero else None
        return map(
            SurveyTrip,
            cells["row"][0].to_pylist(),
            _features(list(self.columns), cells["feature"], size),
            cells["mode"][0].to_pylist() if cells["mode"] else repeat(""),
            _traveller_ids(cells["traveller"]).to_pylist() if cells["traveller"] else absent,
            self._seconds(*cells["time"]).to_pylist() if cells["time"] else absent,
            places.get("start", absent),
            places.get("end", absent),
            self._local_times(*cells["time"]).to_pylist() if cells["time"] else absent,
            cells["weight"][0].fill_null(blank_weight).to_pylist() if cells["weight"] else absent,
            self._availability.read(cells["available"]) if self._availability else absent,
        )

    def _seconds(self, times: pa.Array) -> pa.Array:
        _, how = self._wanted["time"][0]
        return comparable(times, how.kind)

    def _local_times(self, dates: pa.Array) -> pa.Array:
        column, how = self._wanted["time"][0]
        if how.kind != "date":
            return pa.nulls(len(dates))
        if ":" not in self._table.profiles[column].longest.text:
            return dates
        # Midnight is read as a bare date, which would tell the model that the hour is unknown.
        return pc.replace_substring_regex(dates, r"^.{10}$", r"\0T00:00:00")


def _features(names: list[str], columns: list[pa.Array], rows: int) -> Iterator[dict[str, Value]]:
    """Row by row, since Python's objects are several times the size of an array's cells."""
    numbers = np.empty((rows, len(columns)))
    texts = {}
    for at, (name, column) in enumerate(zip(names, columns, strict=True)):
        if column.type == pa.float64():
            numbers[:, at] = np.asarray(column)
        else:
            texts[name] = np.asarray(column)
            numbers[:, at] = np.where(np.asarray(column.is_null()), np.nan, 0)
    for row, (cells, is_missing) in enumerate(zip(numbers, np.isnan(numbers), strict=True)):
        features: dict[str, Value] = dict(zip(names, cells.tolist(), strict=True))
        for name, column in texts.items():
            features[name] = column[row]
        for at in is_missing.nonzero()[0].tolist():
            del features[names[at]]
        yield features


def _traveller_ids(parts: list[pa.Array]) -> pa.Array:
    """The parts joined by slashes. Null where any is missing."""
    if len(parts) == 1:
        return parts[0]
    # Escaped, so that ("a/b", "c") and ("a", "b/c") stay two people.
    escaped = [pc.replace_substring_regex(part, r"[/\\]", r"\\\0") for part in parts]
    return pc.binary_join_element_wise(*escaped, "/")
