"""Numbers that stand for "no answer"."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from modeshift.guessing.choice import Choice
from modeshift.guessing.sample import Column
from modeshift.wording import quoted

_HIGH = [nines - less for nines in (99, 999, 9999, 99999, 999999) for less in (1, 0)]
_USUAL = np.array([*range(-1, -10, -1), -77, -88, -97, *(-code for code in _HIGH), *_HIGH])


def guess_missing(features: Sequence[Column], others: Sequence[Column]) -> Choice[list[str]]:
    """A code applies to every column, so one that is a real value anywhere is not listed.

    `others` are the columns that are read but are no features.
    """
    odd_in: dict[int, list[str]] = defaultdict(list)
    real_in: dict[int, str] = {}
    for column in {column.name: column for column in (*features, *others)}.values():
        if column.kind in ("clock", "date"):
            continue
        is_usual = np.isin(column.values, _USUAL)
        present, ordinary = column.values[is_usual].tolist(), column.values[~is_usual]
        bottom, top = float(ordinary.min(initial=np.inf)), float(ordinary.max(initial=0))
        is_count = column.is_whole and (column.kind == "number" or column in others)
        for code in _USUAL.tolist():
            if code in present:
                is_real = top > 0.7 * code if code > 0 else _is_signed(column)
            else:  # Rows outside the sample may well hold it.
                is_real = is_count and bottom < code < top
            if is_real:
                real_in.setdefault(code, column.name)
            elif code in present and column in features and _stands_out(code, column):
                odd_in[code].append(column.name)
    codes = [code for code in sorted(odd_in, key=abs) if code not in real_in]
    reason = (
        "A guess: these stand apart from the other values of their columns."
        if codes
        else 'Codes that mean "no answer" in every column.'
    )
    for code in sorted(odd_in.keys() & real_in.keys(), key=abs):
        reason += (
            f" {code} may mean it in {quoted(odd_in[code][0])},"
            f" but seems a real value in {quoted(real_in[code])}."
        )
    return Choice([str(code) for code in codes], reason)


def _is_signed(column: Column) -> bool:
    """Whether its negative numbers are measures: a temperature, a scale from -2 to 2."""
    values = column.values
    negative = values[values < 0]
    is_scale = values[-1] >= 2 and values[0] == -values[-1]
    runs_through_zero = np.isin([-3, -2, -1, 0], values).all()
    return bool(
        not np.isin(negative, _USUAL).all() or (is_scale and 0 in values) or runs_through_zero
    )


def _stands_out(code: int, column: Column) -> bool:
    if code < 0:
        return bool(column.values[0] != -column.values[-1])  # -1 and 1 may be a pair of answers.
    return bool((column.numbers == code).sum() >= 3)
