"""CSV and its relatives.

The standard library splits the lines, because PyArrow's reader can only drop a short row, takes
an unclosed quote without a word, and does not know which line a row came from.
"""

import csv
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.errors import SurveyError
from modeshift.survey.decoding import code_page_notes, find_encoding, read_lines
from modeshift.survey.dialect import find_dialect
from modeshift.survey.raw import BATCH_CHARACTERS, RawBatch, rows_per_batch, title_notes
from modeshift.survey.settings import SurveySettings
from modeshift.survey.source import Source
from modeshift.wording import counted

_SHORT = "with fewer cells than the header; the rest are read as missing"
_MULTILINE = "with a line break inside quotes; if that is not meant, remove the stray quote"


class DelimitedTable:
    """Text with one row a line."""

    line_word = "line"

    def __init__(self, source: Source, settings: SurveySettings) -> None:
        self.name = source.name
        self._source = source
        self._encoding = settings.encoding or find_encoding(source)
        with closing(read_lines(source, self._encoding)) as lines:
            self._dialect = find_dialect(self.name, lines, settings.separator)
        self.separator: str | None = self._dialect.separator
        self.header = self._dialect.header
        self.header_place = f"{self.name}, line {self._dialect.header_line}"
        self._batch_rows = rows_per_batch(self)
        self._named = max(place for place, name in enumerate(self.header, start=1) if name)
        self.envelope: dict[str, str] = {}
        self.notes = code_page_notes(source, self._encoding, settings.encoding)
        self.notes += title_notes(self, self._dialect.title_lines)

    def batches(self) -> Iterator[RawBatch]:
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
        oddities = _Oddities()
        cells: list[str] = []
        lines: list[int] = []
        line = above + 1
        try:
            for row in reader:
                if ended:  # Only an open quote makes the reader look past the last line.
                    raise SurveyError(
                        f"{self.name}, line {line}: a quote is never closed; close or remove it"
                    )
                if any(map(str.strip, row)):
                    cells += row if len(row) == len(self.header) else self._fit(row, line, oddities)
                    lines.append(line)
                    if above + reader.line_num > line:
                        oddities.add(_MULTILINE, line)
                line = above + reader.line_num + 1
                if lines and (len(lines) == self._batch_rows or characters > BATCH_CHARACTERS):
                    yield self._as_batch(cells, lines)
                    cells, lines, characters = [], [], 0
        except csv.Error:
            raise SurveyError(
                f"{self.name}, line {line}: a cell is longer than {csv.field_size_limit():,} "
                "characters; shorten it, or close its quote"
            ) from None
        if lines:
            yield self._as_batch(cells, lines)
        self.notes += [note for note in oddities.notes(self.name) if note not in self.notes]

    def _fit(self, row: list[str], line: int, oddities: "_Oddities") -> list[str]:
        width = len(self.header)
        if any(map(str.strip, row[width:])):
            raise SurveyError(
                f"{self.name}, line {line}, column {width + 1}: {len(row)} cells under a header "
                f"of {width}; quote any cell that holds {self.separator!r}, or set --separator"
            )
        if len(row) < self._named:
            oddities.add(_SHORT, line)
        return row[:width] + [""] * (width - len(row))

    def _as_batch(self, cells: list[str], lines: list[int]) -> RawBatch:
        rows, width = len(lines), len(self.header)
        by_row = pc.utf8_trim_whitespace(pa.array(cells, pa.string()))
        by_column = by_row.take(np.arange(len(cells)).reshape(rows, width).T.ravel())
        return RawBatch(np.array(lines), [by_column.slice(at * rows, rows) for at in range(width)])


class _Oddities:
    """Rows that can be read, but may not be what their author meant."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}

    def add(self, oddity: str, line: int) -> None:
        self._counts[oddity] += 1
        self._first_lines.setdefault(oddity, line)

    def notes(self, name: str) -> list[str]:
        return [
            f"{name}, first at line {line}: {counted(self._counts[oddity], 'row')} {oddity}"
            for oddity, line in self._first_lines.items()
        ]
