"""CSV and its relatives.

The standard library splits the lines, because PyArrow's reader can only drop a short row, takes
an unclosed quote without a word, and does not know which line a row came from.
"""

import csv
from collections.abc import Iterator
from contextlib import closing
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.errors import SurveyError
from modeshift.survey.decoding import find_encoding, read_lines
from modeshift.survey.dialect import find_dialect
from modeshift.survey.findings import Findings
from modeshift.survey.raw import (
    RawBatch,
    RawTable,
    Row,
)
from modeshift.survey.settings import SurveySettings
from modeshift.survey.source import Source
from modeshift.wording import counted

_SHORT = "with fewer cells than the header; the rest are read as missing"
_MULTILINE = "with a line break inside quotes; if that is not meant, remove the stray quote"


class DelimitedTable(RawTable):
    """Text with one row a line."""

    line_word = "line"

    def __init__(self, source: Source, settings: SurveySettings) -> None:
        super().__init__(source.name)
        self._source = source
        self._encoding = settings.encoding or find_encoding(source, self.note)
        with closing(read_lines(source, self._encoding)) as lines:
            self._dialect = find_dialect(self.name, lines, settings.separator)
        self.separator = self._dialect.separator
        self.header = self._dialect.header
        self.header_place = self.place(line=self._dialect.header_line)
        self.rows_per_batch()  # refuses too many columns
        self._named = max(place for place, name in enumerate(self.header, start=1) if name)
        self._note_titles(self._dialect.title_lines)

    def batches(self) -> Iterator[RawBatch]:
        return self._gather(self._rows(), _text_columns)

    def _rows(self) -> Iterator[Row]:
        characters = 0
        ended = False

        def data_lines() -> Iterator[str]:
            nonlocal characters, ended
            for text in islice(read_lines(self._source, self._encoding), above, None):
                characters += len(text)
                yield text
            ended = True

        above = self._dialect.lines_before_data
        reader = csv.reader(data_lines(), delimiter=self._dialect.separator, skipinitialspace=True)
        oddities: Findings[str] = Findings()
        line = above + 1
        try:
            for row in reader:
                if ended:  # Only an open quote makes the reader look past the last line.
                    raise SurveyError(
                        f"{self.name}, line {line}: a quote is never closed; close or remove it"
                    )
                if any(map(str.strip, row)):
                    if len(row) != len(self.header):
                        row = self._fit(row, line, oddities)
                    if above + reader.line_num > line:
                        oddities.record(_MULTILINE, line)
                    yield line, characters, row
                    characters = 0
                line = above + reader.line_num + 1
        except csv.Error:
            raise SurveyError(
                f"{self.name}, line {line}: a cell is longer than {csv.field_size_limit():,} "
                "characters; shorten it, or close its quote"
            ) from None
        for oddity, (line, _) in oddities.firsts.items():
            rows = counted(oddities.counts[oddity], "row")
            self.note(f"{self.name}, first at line {line}: {rows} {oddity}")

    def _fit(self, row: list[str], line: int, oddities: Findings[str]) -> list[str]:
        width = len(self.header)
        if any(map(str.strip, row[width:])):
            raise SurveyError(
                f"{self.name}, line {line}, column {width + 1}: {len(row)} cells under a header "
                f"of {width}; quote any cell that holds {self.separator!r}, or set --separator"
            )
        if len(row) < self._named:
            oddities.record(_SHORT, line)
        return row[:width] + [""] * (width - len(row))


def _text_columns(cells: list[str], width: int) -> list[pa.Array]:
    rows = len(cells) // width
    by_row = pc.utf8_trim_whitespace(pa.array(cells, pa.string()))
    by_column = by_row.take(np.arange(len(cells)).reshape(rows, width).T.ravel())
    return [by_column.slice(at * rows, rows) for at in range(width)]
