"""What every file format yields: named columns, in batches, not yet typed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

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

Row = tuple[int, int, list[Any]]
"""A row's line, the characters that were read for it, and one cell for each column."""


@dataclass(frozen=True)
class RawBatch:
    """Some non-blank rows. A column is trimmed text, or numbers or booleans if stored as such."""

    lines: NDArray[np.int64]
    columns: list[pa.Array]


class RawTable(ABC):
    """A file format. To add one, subclass this and recognise it in `formats.py`."""

    line_word = "row"
    """What `RawBatch.lines` counts: lines or rows."""
    separator: str | None = None

    def __init__(self, name: str) -> None:
        self.name = name
        self.header: list[str] = []
        self.header_place = name
        """Where the header is, as the start of a message."""
        self.envelope: dict[str, str] = {}
        """The columns that stand beside a request's features, by their names in the request."""
        self.notes: list[str] = []
        """Complete once every batch has been read."""

    @abstractmethod
    def batches(self) -> Iterator[RawBatch]: ...

    def rows_per_batch(self) -> int:
        if len(self.header) > MAX_COLUMNS:
            raise SurveyError(
                f"{self.header_place}: {len(self.header):,} columns, and the limit is "
                f"{MAX_COLUMNS:,}; export only those you need"
            )
        return max(FEWEST_BATCH_ROWS, BATCH_CELLS // max(1, len(self.header)))

    def place(self, *columns: str, line: int | None = None) -> str:
        """The start of a message about a line, some columns, or their cells in that line."""
        place = self.name if line is None else f"{self.name}, {self.line_word} {line}"
        word = "column" if len(columns) == 1 else "columns"
        return f"{place}, {word} {' and '.join(map(quoted, columns))}" if columns else place

    def note(self, *notes: str) -> None:
        """Each is kept once, however many times the file is read."""
        self.notes += [note for note in notes if note not in self.notes]

    def _note_titles(self, titles: int) -> None:
        if titles:
            above = counted(titles, f"title {self.line_word}")
            self.note(f"{self.header_place}: taken as the header, below {above}")

    def _note_nested(self, column: str) -> None:
        self.notes.append(
            f"{self.place(column)}: left out, since it holds no plain values; flatten it to use it"
        )

    def _gather(
        self, rows: Iterable[Row], as_columns: Callable[[list[Any], int], list[pa.Array]]
    ) -> Iterator[RawBatch]:
        """Batches of bounded size. `as_columns` takes their cells, row after row, and the width."""
        most, rest = self.rows_per_batch(), iter(rows)
        while True:
            lines, cells, characters = [], [], 0
            for line, size, row in islice(rest, most):
                lines.append(line)
                cells += row
                if (characters := characters + size) > BATCH_CHARACTERS:
                    break
            if not lines:
                return
            yield RawBatch(np.array(lines), as_columns(cells, len(self.header)))
