"""Cells that a file stores with a type of their own, which may change from row to row."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any

import pyarrow as pa

from modeshift.survey.cells import without_mark

_HALF_SECOND = timedelta(seconds=0.5)


def as_column(cells: Sequence[object]) -> pa.Array:
    """Numbers or booleans if all the cells are, and otherwise text. None is missing."""
    types = set(map(type, cells)) - {type(None)}
    if types and (types <= {int, float} or types == {bool}):
        with suppress(pa.ArrowException, OverflowError):  # A long id keeps its digits as text.
            return pa.array(cells)
    return pa.array(map(as_text, cells), pa.string(), size=len(cells))


def as_columns(cells: Sequence[object], width: int) -> list[pa.Array]:
    """From cells that are listed row after row."""
    return [as_column(cells[at::width]) for at in range(width)]


def map_distinct(column: pa.Array, read: Callable[[Any], object], result: pa.DataType) -> pa.Array:
    """Apply a function to a column, once for each value that is not null."""
    encoded = column.dictionary_encode()
    values = [read(value) for value in encoded.dictionary.to_pylist()]
    return pa.array(values, result).take(encoded.indices)


def as_text(cell: object) -> str:
    """Text that reads back as the same value under any decimal mark and date order.

    >>> [as_text(cell) for cell in (2.0, 1.234, timedelta(hours=25.5), date(2024, 3, 1), None)]
    ['2', '1234e-3', '25:30:00', '2024-03-01', '']
    """
    if isinstance(cell, float):
        return without_mark(cell)
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell, None) - datetime.min
    # Times are stored as fractions of a day, so 8:00 may come back as 7:59:59.997.
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(abs(round(cell.total_seconds())), 60)
        sign = "-" if cell < -_HALF_SECOND else ""
        return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime):
        with suppress(OverflowError):
            cell += _HALF_SECOND
        return cell.isoformat(timespec="seconds").removesuffix("T00:00:00")
    return "" if cell is None else str(cell).strip()
