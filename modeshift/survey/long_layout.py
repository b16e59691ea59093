"""Recognises a file with one row for each alternative."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ensemble.trips.values import name_key
from modeshift.survey.id_names import ALTERNATIVE, ANY_ID, BARE_ID, CASE, CHOSEN, TRIP_ID
from modeshift.survey.join_keys import names_people
from modeshift.survey.loaded import (
    BLANK,
    Numbers,
    as_flags,
    canonical,
    first_repeat,
    first_rows,
    load,
    number_rows,
)
from modeshift.survey.raw import RawTable

_MOST_MODES = 64
_MOST_IDS = 8
# A few cases may have no answer, or a slip, which the reader then names.
_SOUND_SHARE = 0.8


class LongLayout(NamedTuple):
    long: tuple[str, ...]
    target: str


def find_long_layout(raw: RawTable, target: str | None = None) -> LongLayout | None:
    """Names only suggest columns. Each case must have several rows, of which one is chosen."""
    names = raw.header
    marks = [at for at, name in enumerate(names) if name in CHOSEN]
    alternatives = [at for at, name in enumerate(names) if name in ALTERNATIVE]
    if target is not None:
        given = [at for at, name in enumerate(names) if name_key(name) == name_key(target)]
        # The alternative's column, if it is named "mode", is easily taken for the target.
        marks = given + marks if set(given) & set(alternatives) else given
    ids = [at for at, name in enumerate(names) if _may_name_a_case(name)][:_MOST_IDS]
    pairs = [(mark, other) for mark in marks for other in alternatives if mark != other]
    if not pairs:
        return None
    wanted = sorted({0, *marks, *alternatives, *ids})
    cells = dict(zip(wanted, load(raw, wanted).columns, strict=True))
    for mark, alternative in pairs:
        kinds = number_rows(cells[alternative])
        if not 1 <= kinds.max() < _MOST_MODES:
            continue
        for case in _keys([at for at in dict.fromkeys([*ids, 0]) if at not in (mark, alternative)]):
            cases = number_rows(*(cells[at] for at in case))
            if _are_cases(cases, kinds) and _marks_one(cases, cells[mark], cells[alternative]):
                return LongLayout(tuple(names[at] for at in (*case, alternative)), names[mark])
    return None


def _may_name_a_case(name: str) -> bool:
    return names_people(name) or any(name in its for its in (CASE, TRIP_ID, BARE_ID, ANY_ID))


def _keys(columns: list[int]) -> Iterator[tuple[int, ...]]:
    for size in (1, 2, 3):
        yield from combinations(columns, size)


def _are_cases(cases: Numbers, kinds: Numbers) -> bool:
    known = (cases != BLANK) & (kinds != BLANK)
    if cases.max() < 1 or known.sum() < 1.5 * (cases.max() + 1):
        return False
    return first_repeat(np.where(known, cases * (kinds.max() + 1) + kinds, BLANK)) is None


def _marks_one(cases: Numbers, mark: pa.Array, alternative: pa.Array) -> bool:
    known = cases != BLANK
    flags, values = as_flags(mark), number_rows(mark)
    if (values == values[first_rows(cases)[cases]])[known].all():
        pairs = zip(mark.to_pylist(), alternative.to_pylist(), strict=True)
        is_chosen = np.array([None not in p and canonical(p[0]) == canonical(p[1]) for p in pairs])
    elif (flags == -1).any():
        return False
    else:
        is_chosen = flags == 1
    return bool((np.bincount(cases[known], is_chosen[known]) == 1).mean() >= _SOUND_SHARE)
