"""What a pass over a file has met: how often, and where first."""

from collections import Counter
from collections.abc import Iterable
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Found = TypeVar("Found")


class Example(NamedTuple):
    line: int
    text: str


class Findings(Generic[Found]):
    def __init__(self) -> None:
        self.counts: Counter[Found] = Counter()
        self.firsts: dict[Found, Example] = {}

    def count(self, kinds: Iterable[Found]) -> int:
        return sum(self.counts[kind] for kind in kinds)

    def first(self, kinds: Iterable[Found]) -> Example:
        return min(self.firsts[kind] for kind in kinds if kind in self.firsts)

    def record(self, kind: Found, line: int, count: int = 1, text: str = "") -> None:
        self.counts[kind] += count
        self.firsts.setdefault(kind, Example(line, text))

    def record_cells(
        self, kind: Found, which: NDArray[np.bool_], cells: pa.Array, lines: NDArray[np.int64]
    ) -> None:
        if count := int(which.sum()):
            at = int(which.argmax())
            self.record(kind, int(lines[at]), count, str(cells[at]))
