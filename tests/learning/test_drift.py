import numpy as np
import pytest
from scipy import stats

from drift.columns import Verdict, choose_test, compare_column, drifted_columns
from drift.performance import compare_scores
from drift.strategies import STRATEGIES, shrink

NAN = np.nan


@pytest.mark.parametrize(
    ("window", "distinct", "categorical", "test"),
    [
        (1001, 6, False, "wasserstein"),
        (1000, 6, False, "ks"),
        (1001, 5, False, "jensenshannon"),
        (1000, 5, False, "chisquare"),
        (1001, 40, True, "jensenshannon"),
        (1000, 40, True, "chisquare"),
        (1001, 2, True, "jensenshannon"),
        (1000, 2, False, "z"),
    ],
)
def test_the_test_is_chosen_as_in_the_paper(window, distinct, categorical, test):
    assert choose_test(window, distinct, categorical) == test


def test_a_large_window_drifts_when_the_distance_reaches_the_threshold():
    reference = np.random.default_rng(0).normal(size=2000)
    current = reference + 0.05 * reference.std()
    verdict = compare_column(reference, current, False, threshold=0.02)
    assert verdict == Verdict("wasserstein", pytest.approx(0.05), True)
    assert not compare_column(reference, current, False, threshold=0.06).drifted


def test_a_small_window_drifts_when_the_p_value_is_under_the_threshold():
    reference = np.random.default_rng(0).normal(size=200)
    verdict = compare_column(reference, reference + 1, False, threshold=0.02)
    assert verdict == Verdict("ks", stats.ks_2samp(reference, reference + 1).pvalue, True)
    assert not compare_column(reference, reference + 0.01, False, threshold=0.02).drifted


@pytest.mark.parametrize("window", [60, 1200])
@pytest.mark.parametrize("categorical", [False, True])
@pytest.mark.parametrize(
    ("reference", "current", "drifted"),
    [
        ([NAN], [NAN], False),
        ([1, 2], [NAN], True),
        ([NAN], [1, 2], True),
        ([3], [3], False),
        ([3, NAN], [3], False),
        ([3], [4], True),
        ([1, 2, 3], [7, 8, 9], True),
        ([1, 2, 3], [3, 2, 1], False),
    ],
)
def test_awkward_columns_have_a_defined_result(window, categorical, reference, current, drifted):
    columns = (np.resize(np.array(values, float), window) for values in (reference, current))
    verdict = compare_column(*columns, categorical, threshold=0.02)
    assert verdict.drifted is drifted
    assert np.isfinite(verdict.score)


def test_only_the_column_that_moved_is_named():
    reference = np.random.default_rng(1).normal(size=(1500, 3))
    moved = drifted_columns(reference, reference + np.array([0, 1, 0]), [False] * 3, 0.02)
    assert [column for column, _ in moved] == [1]


@pytest.mark.parametrize(
    ("reference", "current", "drifted"),
    [(0.5, 0.41, False), (0.5, 0.39, True), (0.5, 0.9, False), (0.0, 0.0, False)],
)
def test_performance_drift_is_a_fall_of_over_a_fifth(reference, current, drifted):
    assert compare_scores(reference, current, 0.2).drifted is drifted


def test_checks_come_every_window_once_there_are_two():
    assert [STRATEGIES["S4"].next_check(now) for now in (2500, 5000, 5001)] == [5000, 7500, 7500]
    assert STRATEGIES["S6"].next_check(2500) == 20_000


def test_small_strategies_have_the_sizes_used_on_optima():
    small = shrink(STRATEGIES["S7"])
    assert (small.window, small.first_fit, small.comparison) == (250, 150, 50)
    assert (small.threshold, small.train_on) == (0.02, "window")
