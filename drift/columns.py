"""Evidently's test for one column, chosen by its type and the window's size as the paper does."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = NDArray[Any]

_LARGEST_SMALL_WINDOW = 1000
_MOST_DISCRETE_VALUES = 5


@dataclass(frozen=True)
class Verdict:
    """One test's outcome. The score is a distance or a p-value, as the test has it."""

    test: str
    score: float
    drifted: bool


def choose_test(window: int, distinct: int, categorical: bool) -> str:
    """The name of the Evidently test for a column with this many distinct values."""
    large = window > _LARGEST_SMALL_WINDOW
    if not categorical and distinct > _MOST_DISCRETE_VALUES:
        return "wasserstein" if large else "ks"
    if large:
        return "jensenshannon"
    return "chisquare" if distinct > 2 else "z"


def compare_column(
    reference: Values, current: Values, categorical: bool, threshold: float
) -> Verdict:
    """Whether a column's values have changed. NaN is missing, and is left out.

    A column that is empty in one window only has drifted. One that is empty in both, or holds
    a single value throughout, has not. Evidently raises or gives NaN on these.
    """
    window = len(reference)
    reference, current = reference[~np.isnan(reference)], current[~np.isnan(current)]
    if not len(reference) or not len(current):
        emptied = len(reference) != len(current)
        return Verdict("empty", float(emptied), emptied)
    distinct = len(np.unique(np.concatenate([reference, current])))
    if distinct == 1:
        return Verdict("constant", 0.0, False)
    return run_evidently(choose_test(window, distinct, categorical), reference, current, threshold)


def by_weight(weights: Values) -> NDArray[np.intp]:
    """As many rows again, each about as often as its weight says. Evidently takes no weights.

    >>> by_weight(np.array([1.0, 6.0, 1.0, 4.0])).tolist()
    [1, 1, 2, 3]
    """
    steps = (np.arange(len(weights)) + 0.5) * weights.mean()
    rows: NDArray[np.intp] = np.searchsorted(np.cumsum(weights), steps)
    return rows


def drifted_columns(
    reference: Values, current: Values, categorical: Sequence[bool], threshold: float
) -> Iterator[tuple[int, Verdict]]:
    """Each drifted column's index and verdict, lazily: one is enough to trigger retraining."""
    for index, is_category in enumerate(categorical):
        verdict = compare_column(reference[:, index], current[:, index], is_category, threshold)
        if verdict.drifted:
            yield index, verdict


def load_evidently() -> Any:
    """Evidently's tests. They take seconds to import, so only the process that runs them does."""
    os.environ["DO_NOT_TRACK"] = "1"
    from evidently.legacy.calculations import stattests

    return stattests


def run_evidently(name: str, reference: Values, current: Values, threshold: float) -> Verdict:
    stattests = load_evidently()
    import pandas as pd
    from evidently.legacy.core import ColumnType

    test, column_type = {
        "wasserstein": (stattests.wasserstein_stat_test, ColumnType.Numerical),
        "ks": (stattests.ks_stat_test, ColumnType.Numerical),
        "jensenshannon": (stattests.jensenshannon_stat_test, ColumnType.Categorical),
        "chisquare": (stattests.chi_stat_test, ColumnType.Categorical),
        "t-test": (stattests.t_test, ColumnType.Numerical),
        "z": (stattests.z_stat_test, ColumnType.Categorical),
    }[name]
    with warnings.catch_warnings():
        # A value new to the current window makes chi-square divide by zero, and rightly p = 0.
        warnings.simplefilter("ignore", RuntimeWarning)
        result = test(
            pd.Series(reference, dtype=float),
            pd.Series(current, dtype=float),
            column_type,
            threshold,
        )
    return Verdict(name, float(np.nan_to_num(result.drift_score)), bool(result.drifted))
