"""A raw table in memory, and its cells compared whatever their spelling."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ensemble.errors import SurveyError
from ensemble.trips.values import as_number, code_key
from modeshift.survey.cells import MISSING_WORDS, read_code
from modeshift.survey.raw import RawBatch, RawTable
from modeshift.survey.stored import as_text, map_distinct

Numbers = NDArray[np.int64]
BLANK = -1
NOT_A_FLAG = "does not say whether a mode is available; write 1 or 0, or check --available"

_WHOLE = re.compile(r"(-?)0*([0-9]+)(?:[.,]0+)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,'\s])[0-9]{3}(?:\1[0-9]{3})*")
_FRACTION = re.compile(r"-?[0-9]*[.,][0-9]+(?:e[-+]?[0-9]+)?|[0-9]e\+[0-9]+")


def load(raw: RawTable, positions: Sequence[int] | None = None) -> RawBatch:
    """Every row, of these columns or of all."""
    wanted = range(len(raw.header)) if positions is None else positions
    batches = [(batch.lines, [batch.columns[at] for at in wanted]) for batch in raw.batches()]
    if not batches:
        raise SurveyError(f"{raw.header_place}: a header but no rows; add some below it")
    lines, columns = zip(*batches, strict=True)
    return RawBatch(np.concatenate(lines), list(map(_whole, zip(*columns, strict=True))))


def take(column: pa.Array, rows: Numbers) -> pa.Array:
    """The cells of these rows, and a blank where the row is `BLANK`."""
    cells = column.take(pa.array(rows, mask=rows == BLANK))
    return cells.fill_null("") if pa.types.is_string(cells.type) else cells


def canonical(cell: float | str | bool) -> str | None:
    """One spelling of a cell, for comparing it with another table's. None if it is blank.

    >>> [canonical(cell) for cell in ("007", 7.0, "7,00", "1.50", "Ab", "NA")]
    ['7', '7', '7', '1.5', 'ab', None]
    """
    key = code_key(read_code(cell))
    if whole := _WHOLE.fullmatch(key):
        return whole[1] + whole[2]
    if _FRACTION.fullmatch(key):
        return code_key(float(key.replace(",", ".")))
    return None if key in MISSING_WORDS else key


def as_key(cell: float | str | bool) -> str | None:
    """`canonical`, for an id or a name. An id has no decimals, so its marks group thousands.

    >>> as_key("9.000.013"), as_key("1,200"), as_key("Car.")
    ('9000013', '1200', 'car')
    """
    if isinstance(cell, str):
        cell = re.sub(r"\D", "", cell) if _GROUPED.fullmatch(cell) else cell.removesuffix(".")
    return canonical(cell)


def number_rows(
    *columns: pa.Array, spell: Callable[[float | str | bool], str | None] = canonical
) -> Numbers:
    """Rows that are alike get one number, from 0 in order of appearance. `BLANK` if a cell is."""
    numbers = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        spelt = map_distinct(column, spell, pa.string()).dictionary_encode()
        codes = spelt.indices.fill_null(BLANK).to_numpy()
        is_blank = (numbers == BLANK) | (codes == BLANK)
        pairs = pa.array(numbers * len(spelt.dictionary) + codes, mask=is_blank)
        numbers = pairs.dictionary_encode().indices.fill_null(BLANK).to_numpy().astype(np.int64)
    return numbers


def first_rows(groups: Numbers, among: NDArray[np.bool_] | None = None) -> Numbers:
    """Each group's first row, or its first `among` some. `BLANK` for a group with none."""
    rows = np.flatnonzero(groups != BLANK if among is None else among & (groups != BLANK))
    found, firsts = np.unique(groups[rows], return_index=True)
    result = np.full(groups.max() + 1, BLANK)
    result[found] = rows[firsts]
    return result


def first_repeat(groups: Numbers) -> tuple[int, int] | None:
    """The first two rows that are in one group."""
    rows = np.flatnonzero(groups != BLANK)
    firsts = first_rows(groups)[groups[rows]]
    later = np.flatnonzero(firsts != rows)
    return (int(firsts[later[0]]), int(rows[later[0]])) if len(later) else None


def as_flags(column: pa.Array) -> NDArray[np.float64]:
    """1 for 1, yes and true; 0 for their opposites; NaN for a blank; -1 for anything else."""
    flags: NDArray[np.float64] = map_distinct(column, _flag, pa.float64()).to_numpy(False)
    return flags


def shown(column: pa.Array, row: int) -> str:
    cell = column[row].as_py()
    return "" if cell is None else read_code(cell)


_YES = {"1", "y", "t", "ja", "oui", "si", "sí", "wahr", "waar", "vrai", "verdadero"}
_NO = {"0", "n", "f", "nein", "nee", "non", "falsch", "onwaar", "faux", "falso"}


def _flag(cell: float | str | bool) -> float | None:
    if (key := canonical(cell)) is None:
        return None
    if key in _YES or key in _NO:
        return float(key in _YES)
    flag = as_number(key)
    return flag if flag in (0, 1) else -1


def _whole(parts: Sequence[pa.Array]) -> pa.Array:
    """A workbook's or a JSON file's column may change its type from batch to batch."""
    with suppress(pa.ArrowInvalid):
        return pa.concat_arrays(parts)
    return pa.concat_arrays(
        [map_distinct(part, as_text, pa.string()).fill_null("") for part in parts]
    )
