"""Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ensemble.errors import SurveyError
from modeshift.survey.raw import RawBatch, RawTable
from modeshift.survey.source import Source

_TICKS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


class ParquetTable(RawTable):
    """Numbers and booleans stay as stored. The rest becomes text, to be typed as a CSV's is."""

    def __init__(self, source: Source) -> None:
        super().__init__(source.name)
        self._source = source
        self._kept: list[int] = []
        with self._open() as file:
            for place, field in enumerate(file.schema_arrow):
                if pa.types.is_nested(field.type) or isinstance(field.type, pa.BaseExtensionType):
                    self._note_nested(field.name)
                elif not field.name.startswith("__index_level_"):  # pandas' own row numbers
                    self._kept.append(place)
                    self.header.append(field.name.strip())
        self._batch_rows = self.rows_per_batch()

    def batches(self) -> Iterator[RawBatch]:
        first = 1
        with self._open() as file:
            for batch in file.iter_batches(self._batch_rows, use_threads=False):
                columns = [
                    self._plain(batch.column(place), name)
                    for place, name in zip(self._kept, self.header, strict=True)
                ]
                yield RawBatch(np.arange(first, first + len(batch)), columns)
                first += len(batch)

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        with self._source.open() as stream:
            try:
                yield pq.ParquetFile(stream, buffer_size=2**16, pre_buffer=False)
            except (pa.ArrowException, OSError):
                raise SurveyError(
                    f"{self.name}: the Parquet file is damaged or cut short; get a fresh copy"
                ) from None

    def _plain(self, column: pa.Array, name: str) -> pa.Array:
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        stored = column.type
        if pa.types.is_integer(stored) or pa.types.is_boolean(stored):
            return column
        if pa.types.is_float32(stored) or pa.types.is_decimal(stored):
            # Through text, so that 0.1 stays 0.1, as a request would send it.
            return column.cast(pa.string()).cast(pa.float64())
        if pa.types.is_floating(stored):
            return column.cast(pa.float64())
        if pa.types.is_duration(stored):
            ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False)
            return pc.divide(ticks, _TICKS_PER_SECOND[stored.unit])
        try:
            return pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")
        except pa.ArrowException:
            raise SurveyError(
                f"{self.place(name)}: its values are neither numbers nor text; "
                "export the file without it"
            ) from None
