"""A survey in which a row with no mode is a trip all the same."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ensemble.labels.trip_table import DAY, LABEL_WEIGHT, OWN_COLUMNS, PREDICTED, STRAIGHT_KM
from ensemble.trips.settings import SchemaSettings
from modeshift.survey.column_types import AS_CODES
from modeshift.survey.modes import NO_MODE
from modeshift.survey.raw import RawTable
from modeshift.survey.reader import Survey
from modeshift.survey.settings import SurveySettings
from modeshift.survey.source import Source


class PartlyLabelledSurvey(Survey):
    """Such a trip's mode is "". The table of `modeshift trips` is read without any options."""

    def __init__(self, source: Source, settings: SurveySettings, schema: SchemaSettings) -> None:
        self._is_from_service = False
        super().__init__(source, settings, schema)
        self.notes = [note for note in self.notes if NO_MODE not in note]
        self.straight_distance = STRAIGHT_KM if self._is_from_service else None

    def cells(self, name: str, option: str, *, as_numbers: bool = False) -> list[Any]:
        """Any column, in the file's order. `option` named it."""
        column = self._table.header.find(name, option)
        how = self._table.sorting_type(column) if as_numbers else AS_CODES
        batches: Iterator[Any] = self._table.batches([(column, how)])
        return [cell for _, (cells,) in batches for cell in cells.to_pylist()]

    def label_weights(self) -> list[float | None]:
        """For how many trips each row's label stands, where a service asked for only some."""
        if self._is_from_service:
            return self.cells(LABEL_WEIGHT, "the table", as_numbers=True)
        return [None] * len(self._table)

    def _completed(self, raw: RawTable, settings: SurveySettings) -> SurveySettings:
        self._is_from_service = tuple(raw.header[: len(OWN_COLUMNS)]) == OWN_COLUMNS
        if not self._is_from_service:
            return settings
        usual = {"target": "mode", "traveller": ("traveller_id",), "time": DAY, "weight": "weight"}
        roles = {role: getattr(settings, role) or column for role, column in usual.items()}
        # The service's predictions know those who label, and would flatter the intervals.
        ignore = (*settings.ignore, "trip_id", PREDICTED, LABEL_WEIGHT)
        return settings.model_copy(update={**roles, "ignore": ignore})

    @cached_property
    def _is_trip(self) -> NDArray[np.bool_]:
        assert self._roles.target
        assert self._tally
        codes = self.cells(self._roles.target, "--target")
        no_trips = {code for code in set(codes) if code and self._tally.is_no_trip(code)}
        return np.array([code not in no_trips for code in codes])

    def _without_gaps(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        columns = zip(batch.schema.names, batch.columns, strict=True)
        filled = [cells.fill_null("") if role == "mode" else cells for role, cells in columns]
        is_trip = self._is_trip[batch["row"].to_numpy() - 1]
        return pa.record_batch(filled, batch.schema.names).filter(is_trip)
