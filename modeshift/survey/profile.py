"""The first pass over a column: what shapes its cells have, and where each first occurs."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ensemble.trips.amounts import split_unit
from ensemble.trips.values import LARGEST_NUMBER, code_key
from modeshift.survey.cells import MISSING_WORDS, Shape, read_code, read_number, shape_of
from modeshift.survey.findings import Example, Findings
from modeshift.survey.time_counts import TimeCounts

# The bulk of most files, which Arrow can recognise without a Python call a cell.
_COMMON_SHAPES = {
    Shape.NUMBER: r"^-?(0|[1-9][0-9]{0,18})$",
    Shape.POINT: r"^-?(0\.[0-9]+|[0-9]{1,19}\.([0-9]{1,2}|[0-9]{4,}))$",
    Shape.COMMA: r"^-?(0,[0-9]+|[0-9]{1,19},([0-9]{1,2}|[0-9]{4,}))$",
}
_WORTH_A_PATTERN = 50


class Missing:
    """The usual words for "no answer", and the codes that a schema adds."""

    def __init__(self, codes: Iterable[str]) -> None:
        self.codes = frozenset(map(code_key, codes))
        numbers = ((code, read_number(code, ".")) for code in self.codes)
        self.numbers = [n for code, n in numbers if n is not None and code_key(n) == code]

    def __contains__(self, value: float | str | bool | None) -> bool:
        if value is None:
            return True
        key = code_key(read_code(value))
        return key in MISSING_WORDS or key in self.codes


class Profile(Findings[Shape]):
    """Counts of a column's cells by shape. Missing cells are not counted."""

    def __init__(self, missing: Missing, *, may_be_time: bool = False) -> None:
        super().__init__()
        self.longest = Example(0, "")
        self.units: dict[str, Example] = {}
        """The first number with each unit or currency."""
        self.times = TimeCounts(missing.numbers) if may_be_time else None
        self._missing = missing

    def add(self, column: pa.Array, lines: NDArray[np.int64]) -> None:
        if self.times is not None:
            self.times.add(column, lines)
        if pa.types.is_string(column.type):
            self._add_text(column, lines)
            return
        numbers = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        size = np.where(np.isin(numbers, self._missing.numbers), np.nan, np.abs(numbers))
        usual = Shape.FLAG if pa.types.is_boolean(column.type) else Shape.NUMBER
        self.record_cells(usual, size <= LARGEST_NUMBER, column, lines)
        self.record_cells(Shape.TOO_LARGE, size > LARGEST_NUMBER, column, lines)

    def _add_text(self, column: pa.Array, lines: NDArray[np.int64]) -> None:
        encoded = column.dictionary_encode()
        distinct = encoded.dictionary
        shapes, unusual = self._shapes(distinct)
        for text in unusual:
            if (unit := split_unit(text)[0]) and unit not in self.units:
                self.units[unit] = Example(int(lines[column.index(text).as_py()]), text)
        by_cell = shapes[encoded.indices.to_numpy()]
        for shape in np.unique(shapes[shapes > 0]).tolist():
            self.record_cells(Shape(shape), by_cell == shape, column, lines)
        lengths = pc.utf8_length(column).to_numpy()
        if lengths[at := int(lengths.argmax())] > len(self.longest.text):
            self.longest = Example(int(lines[at]), column[at].as_py())

    def _shapes(self, distinct: pa.Array) -> tuple[NDArray[np.int8], list[str]]:
        """Each text's `Shape.value`, or 0 if it is missing; and the texts of no common shape."""
        shapes = np.zeros(len(distinct), np.int8)
        for shape, pattern in _COMMON_SHAPES.items():
            if len(rest := np.flatnonzero(shapes == 0)) > _WORTH_A_PATTERN:
                matched = pc.match_substring_regex(distinct.take(rest), pattern)
                shapes[rest[matched.to_numpy(zero_copy_only=False)]] = shape.value
        for code in self._missing.codes if shapes.any() else ():
            # A cell that may spell a missing code (-1, -1.0, -1,0) needs the closer look.
            alike = pc.starts_with(distinct, code.split(".")[0])
            shapes[alike.to_numpy(zero_copy_only=False)] = 0
        rest = np.flatnonzero(shapes == 0)
        texts = distinct.take(rest).to_pylist()
        shapes[rest] = [0 if text in self._missing else shape_of(text).value for text in texts]
        return shapes, [text for text, shape in zip(texts, shapes[rest], strict=True) if shape]
