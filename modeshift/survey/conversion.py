"""The second pass over a column: its cells as the values that a request would carry."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.trips.numeric_times import epoch_date, fraction_clock, serial_date
from ensemble.trips.values import LARGEST_NUMBER, Kind, as_seconds
from modeshift.survey.cells import read_clock, read_code, read_date, read_number
from modeshift.survey.column_types import ColumnType
from modeshift.survey.profile import Missing
from modeshift.survey.settings import Decimal
from modeshift.survey.stored import map_distinct


def convert(column: pa.Array, how: ColumnType, missing: Missing) -> pa.Array:
    """Floats for numbers and text for the other kinds. Null is missing."""
    if how.kind == "number":
        numbers = _numbers(column, how.decimal, missing).to_numpy(zero_copy_only=False)
        usable = (np.abs(numbers) <= LARGEST_NUMBER) & ~np.isin(numbers, missing.numbers)
        read_numbers = pa.array(numbers, mask=~usable)
        return map_distinct(read_numbers, as_seconds, pa.float64()) if how.count else read_numbers

    def read(cell: Any) -> str | None:
        if cell in missing:
            return None
        if how.kind == "category":
            return read_code(cell)
        text = str(cell)
        if how.count and (number := read_number(text, how.decimal)) is not None:
            return _counted_time(number, how)
        return read_clock(text) if how.kind == "clock" else read_date(text, how.date_order)

    return map_distinct(column, read, pa.string())


def comparable(column: pa.Array, kind: Kind) -> pa.Array:
    """A converted column, as it is sorted: times as seconds, and text in lower case."""
    if kind == "number":
        return column
    if kind == "category":
        return pc.utf8_lower(column)
    return map_distinct(column, as_seconds, pa.float64())


def _counted_time(number: float, how: ColumnType) -> str | None:
    if how.count == "fraction":
        return fraction_clock(number)
    date = epoch_date(number) if how.count == "epoch" else serial_date(number)
    if date is None:
        return None
    return date.isoformat() if how.has_hours else date.date().isoformat()


def _numbers(column: pa.Array, decimal: Decimal, missing: Missing) -> pa.Array:
    if not pa.types.is_string(column.type):
        return column.cast(pa.float64(), safe=False)
    if decimal == "." and len(missing.codes) == len(missing.numbers):
        with suppress(pa.ArrowInvalid):
            return column.cast(pa.float64())
    return map_distinct(
        column, lambda text: None if text in missing else read_number(text, decimal), pa.float64()
    )
