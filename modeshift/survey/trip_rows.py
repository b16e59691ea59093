"""From typed columns with roles to trips."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.errors import SurveyError
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import Kind, Value, as_seconds
from modeshift.survey.availability import Availability
from modeshift.survey.column_types import ColumnType
from modeshift.survey.conversion import map_distinct
from modeshift.survey.modes import ModeTally
from modeshift.survey.places import Place, PlaceColumns
from modeshift.survey.raw import RawTable, place_of, rows_per_batch
from modeshift.survey.roles import Roles
from modeshift.survey.table import Table
from modeshift.survey.trip import SurveyTrip
from modeshift.survey.weights import weight_type
from modeshift.wording import quoted

_AS_CODES = ColumnType("category")


class TripRows:
    """A table's rows as trips. Without a tally of the modes, every row is one, with no mode."""

    def __init__(
        self,
        raw: RawTable,
        table: Table,
        roles: Roles,
        schema: SchemaSettings,
        tally: ModeTally | None = None,
    ) -> None:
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
            "mode": [(roles.target, _AS_CODES)] if tally and roles.target else [],
            "traveller": [(column, _AS_CODES) for column in roles.traveller],
            "time": [(roles.time, self._time_type(roles.time))] if roles.time else [],
            "order": [(column, self._sorting_type(column)) for column in roles.order_by],
            "feature": [(column, table.column_type(column)) for column in roles.features.values()],
        }
        self._refuse_long_text(schema.max_text)

    def __iter__(self) -> Iterator[SurveyTrip]:
        if self._roles.order_by:
            whole = pa.concat_tables(self._batches()).combine_chunks()
            keys = [(name, "ascending") for name in whole.column_names if name.startswith("order")]
            order = pc.sort_indices(whole, keys)  # stable, with missing values last
            step = rows_per_batch(self._raw)
            for start in range(0, len(whole), step):
                yield from self._trips(whole.take(order.slice(start, step)))
        else:
            for batch in self._batches():
                yield from self._trips(batch)

    def _sorting_type(self, column: str) -> ColumnType:
        types = self._table.types
        kind = types.kind(column, for_sorting=True)
        how = types.decide(column, kind)
        self._table.note(types.doubts(column, kind, declared=True))
        return how

    def _time_type(self, column: str) -> ColumnType:
        how = self._sorting_type(column)
        if how.kind == "category":
            line, text = self._table.profiles[column].longest
            raise SurveyError(
                f"{place_of(self._raw, line, column)}: text such as {quoted(text)} is not a time; "
                "give --time a column of numbers, clock times or dates"
            )
        return how

    def _refuse_long_text(self, limit: int) -> None:
        for column, how in self._wanted["feature"] + self._wanted["traveller"]:
            line, text = self._table.profiles[column].longest
            if how.kind == "category" and len(text) > limit:
                raise SurveyError(
                    f"{place_of(self._raw, line, column)}: {len(text):,} characters, and the limit "
                    f"is {limit:,}; leave the column out with --ignore, or raise schema.max_text"
                )

    def _batches(self) -> Iterator[pa.Table]:
        """Rows that have a mode. The features come last."""
        first = 1
        for batch in self._table.batches([c for role in self._wanted.values() for c in role]):
            arrays = iter(batch)
            typed = {
                role: [(next(arrays), how.kind) for _, how in wanted]
                for role, wanted in self._wanted.items()
            }
            size = len(batch[0])
            columns = {
                "row": pa.array(np.arange(first, first + size)),
                "mode": self._tally.respell(typed["mode"][0][0])
                if self._tally
                else pa.repeat("", size),
                "traveller": _traveller_ids([array for array, _ in typed["traveller"]], size),
                "time": _comparable(*typed["time"][0]) if typed["time"] else pa.nulls(size),
                "local time": self._local_times(*typed["time"])
                if typed["time"]
                else pa.nulls(size),
                **{
                    f"{end} {at}": array
                    for end in self._places
                    for at, (array, _) in enumerate(typed[end])
                },
                "weight": typed["weight"][0][0] if typed["weight"] else pa.nulls(size),
                **{f"available {at}": array for at, (array, _) in enumerate(typed["available"])},
                **{f"order {at}": _comparable(*key) for at, key in enumerate(typed["order"])},
                **{f"feature {at}": array for at, (array, _) in enumerate(typed["feature"])},
            }
            table = pa.table(columns)
            yield table.filter(table["mode"].is_valid()) if table["mode"].null_count else table
            first += size

    def _trips(self, batch: pa.Table) -> Iterator[SurveyTrip]:
        names = list(self.columns)
        features = _features(names, batch.columns[batch.num_columns - len(names) :], len(batch))
        rows, modes, travellers, times, local = (column.to_pylist() for column in batch.columns[:5])
        starts, ends = self._read_places("start", batch), self._read_places("end", batch)
        weights = batch["weight"]
        if self._roles.weight and self._blank_is_zero:
            weights = weights.fill_null(0.0)
        rest = starts, ends, local, weights.to_pylist(), self._read_available(batch)
        return map(SurveyTrip, rows, features, modes, travellers, times, *rest)

    def _read_available(self, batch: pa.Table) -> Iterator[tuple[str, ...] | None]:
        if self._availability is None:
            return repeat(None)
        columns = range(len(self._availability.wanted))
        return self._availability.read([batch[f"available {n}"].combine_chunks() for n in columns])

    def _read_places(self, end: str, batch: pa.Table) -> Iterator[Place | None]:
        if (columns := self._places.get(end)) is None:
            return repeat(None)
        return columns.read([batch[f"{end} {at}"] for at in range(len(columns.wanted))])

    def _local_times(self, time: tuple[pa.Array, Kind]) -> pa.Array:
        dates, kind = time
        if kind != "date":
            return pa.nulls(len(dates))
        column, _ = self._wanted["time"][0]
        if ":" not in self._table.profiles[column].longest.text:
            return dates
        # Midnight is read as a bare date, which would tell the model that the hour is unknown.
        return pc.replace_substring_regex(dates, r"^.{10}$", r"\0T00:00:00")


def _features(
    names: list[str], columns: list[pa.ChunkedArray], rows: int
) -> Iterator[dict[str, Value]]:
    """Row by row, since Python's objects are several times the size of an array's cells."""
    numbers = np.empty((rows, len(columns)))
    texts = {}
    for at, (name, column) in enumerate(zip(names, columns, strict=True)):
        if column.type == pa.float64():
            numbers[:, at] = column.to_numpy()
        else:
            texts[name] = column.to_numpy()
            numbers[:, at] = np.where(column.is_null().to_numpy(), np.nan, 0)
    for row, (cells, is_missing) in enumerate(zip(numbers, np.isnan(numbers), strict=True)):
        features: dict[str, Value] = dict(zip(names, cells.tolist(), strict=True))
        for name, column in texts.items():
            features[name] = column[row]
        for at in is_missing.nonzero()[0].tolist():
            del features[names[at]]
        yield features


def _comparable(column: pa.Array, kind: Kind) -> pa.Array:
    if kind == "number":
        return column
    if kind == "category":
        return pc.utf8_lower(column)
    return map_distinct(column, as_seconds, pa.float64())


def _traveller_ids(parts: list[pa.Array], size: int) -> pa.Array:
    """The parts joined by slashes. Null where any is missing."""
    if len(parts) < 2:
        return parts[0] if parts else pa.nulls(size)
    # Escaped, so that ("a/b", "c") and ("a", "b/c") stay two people.
    escaped = [pc.replace_substring_regex(part, r"[/\\]", r"\\\0") for part in parts]
    return pc.binary_join_element_wise(*escaped, "/")
