"""The column of expansion weights."""

import numpy as np

from ensemble.errors import SurveyError
from ensemble.trips.validation import LARGEST_WEIGHT
from modeshift.survey.column_types import AS_CODES, ColumnType
from modeshift.survey.table import Table
from modeshift.wording import counted, quoted


def weight_type(table: Table, name: str, *, blank_is_zero: bool) -> ColumnType:
    """How to read the weights, after checking every one."""
    raw = table.raw
    if not table.profiles[name].counts and blank_is_zero:
        raise SurveyError(f"{raw.place(name)}: every weight is missing; check --weight")
    is_numeric = table.types.kind(name, for_sorting=True) == "number"
    how = table.types.decide(name, "number") if is_numeric else ColumnType("number")
    total, blanks = 0.0, []
    for lines, (numbers, codes) in table.batches([(name, how), (name, AS_CODES)]):
        weights = numbers.to_numpy(zero_copy_only=False)
        is_blank = codes.is_null().to_numpy(zero_copy_only=False)
        if (is_bad := ~is_blank & ~((weights >= 0) & (weights <= LARGEST_WEIGHT))).any():
            row = int(is_bad.argmax())
            raise SurveyError(
                f"{raw.place(name, line=lines[row])}: "
                f"{quoted(codes[row].as_py())} is not a weight from 0 to {LARGEST_WEIGHT:g}; "
                "correct it, list it in schema.missing, or check --weight"
            )
        total += np.nansum(weights)
        blanks += lines[is_blank].tolist()
    if blank_is_zero and not total:
        raise SurveyError(f"{raw.place(name)}: every weight is 0; check --weight")
    if blank_is_zero and blanks:
        note = "the weight is missing, so the trip counts as 0 in shares and weighted scores"
        raw.note(f"{raw.place(name, line=blanks[0])}: {note} ({counted(len(blanks), 'such row')})")
    return how
