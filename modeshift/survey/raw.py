"""What every file format yields: named columns, in batches, not yet typed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ensemble.errors import SurveyError
from modeshift.wording import counted, quoted

MAX_COLUMNS = 20_000
BATCH_CELLS = 500_000
# Each column of each batch has a fixed cost, which would dominate in a wide file.
FEWEST_BATCH_ROWS = 800
BATCH_CHARACTERS = 16_000_000


@dataclass(frozen=True)
class RawBatch:
    """Some non-blank rows. A column is trimmed text, or numbers or booleans if stored as such."""

    lines: NDArray[np.int64]
    columns: list[pa.Array]


class RawTable(Protocol):
    """A file format. To add one, implement this and recognise it in `formats.py`."""

    name: str
    header: list[str]
    header_place: str
    """Where the header is, as the start of a message."""
    line_word: str
    """What `RawBatch.lines` counts: lines or rows."""
    separator: str | None
    envelope: dict[str, str]
    """The columns that stand beside a request's features, by their names in the request."""
    notes: list[str]
    """Complete once every batch has been read."""

    def batches(self) -> Iterator[RawBatch]: ...


def rows_per_batch(table: RawTable) -> int:
    if len(table.header) > MAX_COLUMNS:
        raise SurveyError(
            f"{table.header_place}: {len(table.header):,} columns, and the limit is "
            f"{MAX_COLUMNS:,}; export only those you need"
        )
    return max(FEWEST_BATCH_ROWS, BATCH_CELLS // max(1, len(table.header)))


def place_of(table: RawTable, line: int, column: str) -> str:
    """The start of a message about one cell."""
    return f"{table.name}, {table.line_word} {line}, column {quoted(column)}"


def title_notes(table: RawTable, titles: int) -> list[str]:
    above = counted(titles, f"title {table.line_word}")
    return [f"{table.header_place}: taken as the header, below {above}"] if titles else []


def nested_note(file: str, column: str) -> str:
    return (
        f"{file}, column {quoted(column)}: left out, "
        "since it holds no plain values; flatten it to use it"
    )
