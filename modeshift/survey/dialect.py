"""Finds a text table's separator and its header line."""

import csv
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from statistics import median_high

from ensemble.errors import SurveyError
from modeshift.survey.cells import Shape, shape_of

# Commas are last: they also turn up inside names and numbers, so they lose a tie.
_SEPARATORS = "\t;|,"
_SEPARATOR_LINE = re.compile(r'"?sep=([^"\n])"?[;,\t ]*\n?', re.IGNORECASE)
SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 1_000_000


@dataclass(frozen=True)
class Dialect:
    separator: str
    header: list[str]
    header_line: int
    lines_before_data: int
    title_lines: int
    fit: float
    """The share of sampled rows that suit the header."""


@dataclass(frozen=True)
class _Row:
    first_line: int
    last_line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def width(self) -> int:
        return max(place for place, cell in enumerate(self.cells, start=1) if cell)

    @property
    def values(self) -> int:
        """How many cells look like data, not like names."""
        return sum(shape_of(cell) not in (Shape.TEXT, Shape.FLAG) for cell in self.cells)


def find_dialect(name: str, lines: Iterable[str], separator: str | None) -> Dialect:
    """The reading of the first lines under which they best make a table with a header."""
    sample = _sample(lines)
    if sample and (declared := _SEPARATOR_LINE.fullmatch(sample[0])):
        separator, sample[0] = separator or declared[1], "\n"
    if not any(line.strip() for line in sample):
        raise SurveyError(f"{name}: the file is empty; give one with a header and trips")
    for candidates in [separator] if separator else [_SEPARATORS, " "]:
        if dialects := [found for each in candidates if (found := _read_as(sample, each))]:
            return max(dialects, key=lambda dialect: (dialect.fit, -dialect.header_line))
    raise SurveyError(
        f"{name}, line 1: found no header that names two or more columns; "
        "add one, or name the separator with --separator"
    )


def find_header(rows: list[list[str]]) -> int | None:
    """Which of a sheet's first non-blank rows names the columns."""
    return _header_place([_Row(0, 0, cells) for cells in rows]) if rows else None


def _sample(lines: Iterable[str]) -> list[str]:
    sample: list[str] = []
    size = rows = 0
    for line in lines:
        sample.append(line)
        size += len(line)
        rows += not line.isspace()
        if rows >= SAMPLE_ROWS or size > _SAMPLE_CHARACTERS:
            break
    return sample


def _read_as(sample: list[str], separator: str) -> Dialect | None:
    rows = _split(sample, separator)
    place = _header_place(rows) if rows else None
    if place is None:
        return None
    header, table = rows[place], rows[place:]
    suited = sum(len(row.cells) > 1 and row.width <= len(header.cells) for row in table)
    fit = suited / len(table)
    return Dialect(separator, header.cells, header.first_line, header.last_line, place, fit)


def _split(sample: list[str], separator: str) -> list[_Row]:
    reader = csv.reader(sample, delimiter=separator, skipinitialspace=True)
    rows = []
    read = 0
    with suppress(csv.Error):  # The full read reports it, with its line.
        for cells in reader:
            stripped = [cell.strip() for cell in cells]
            if any(stripped):
                rows.append(_Row(read + 1, reader.line_num, stripped))
            read = reader.line_num
    return rows


def _header_place(rows: list[_Row]) -> int | None:
    """The first row as wide as the data. Title lines are narrower, or mostly empty."""
    data = rows[len(rows) // 2 :]
    if median_high(len(row.cells) for row in data) < 2 and len(rows) > 3:
        return None
    width = median_high(row.width for row in data)
    narrower = None
    for place, row in enumerate(rows):
        if row.filled < 2 or 2 * row.filled <= width:
            continue
        if row.width < width:
            narrower = None if row.values else place
        elif narrower is not None and row.values:
            return narrower  # The data have more cells than names, which the full read reports.
        else:
            return place if 2 * row.values <= row.filled else None
    return narrower
