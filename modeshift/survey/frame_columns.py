"""pandas and Polars frames, as the Parquet files that they would be saved as."""

from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ensemble.errors import SurveyError
from modeshift.survey.frames import Frame, is_a
from modeshift.survey.stored import as_column


def as_parquet(frame: Frame, name: str) -> bytes:
    if is_a(frame, "pandas", "DataFrame"):
        columns = _pandas_columns(frame)
    elif isinstance(frame, pa.Table):
        columns = list(zip(frame.column_names, frame.columns, strict=True))
    else:
        whole = frame.collect() if is_a(frame, "polars", "LazyFrame") else frame
        columns = [(series.name, _from_polars(series)) for series in whole.get_columns()]
    if not columns:
        raise SurveyError(f"{name}: it has no columns; give one with trips")
    table = pa.table([_decoded(cells) for _, cells in columns], [label for label, _ in columns])
    sink = pa.BufferOutputStream()
    try:
        pq.write_table(table, sink)
    except pa.ArrowException as error:
        raise SurveyError(f"{name}: a column cannot be read ({error}); drop it") from None
    return bytes(sink.getvalue())


def _pandas_columns(frame: Frame) -> list[tuple[str, pa.Array]]:
    """A named index comes first, as `to_csv` writes it. An unnamed one only numbers the rows."""
    index = [
        (name, frame.index.get_level_values(level).to_series())
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    ]
    return [(_label(name), _from_pandas(cells)) for name, cells in (*index, *frame.items())]


def _label(name: object) -> str:
    return "_".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)


def _from_pandas(series: Any) -> pa.Array:
    with suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
        cells = _decoded(pa.array(series, from_pandas=True))
        # Python's objects may each have a zone of their own, and Arrow would keep only the first.
        has_zones = series.dtype == object and getattr(cells.type, "tz", None)
        if not isinstance(cells.type, pa.BaseExtensionType) and not has_zones:
            return cells
    # Mixed types, and those that only pandas has, such as periods and intervals.
    return as_column(series.astype(object).where(series.notna(), None).tolist())


def _from_polars(series: Any) -> pa.Array:
    if str(series.dtype) in ("Object", "Int128", "UInt128"):  # Arrow has no such types.
        return as_column(series.to_list())
    return series.to_arrow()


def _decoded(cells: pa.Array) -> pa.Array:
    return cells.cast(cells.type.value_type) if pa.types.is_dictionary(cells.type) else cells
