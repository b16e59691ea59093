"""Macro F1 has one definition, wherever it is reported."""

import numpy as np
import pytest
from sklearn.metrics import f1_score

from ensemble.scores.rolling import NO_PICK, ClassCounts
from ensemble.scores.scores import Scores


def rolling_and_overall(pairs):
    scores = Scores()
    for actual, pick in pairs:
        scores.add(str(actual), None if pick == NO_PICK else str(pick), {})
    return ClassCounts(pairs).macro_f1(), scores.summary()["macro_f1"]


def test_a_mode_that_was_predicted_and_never_taken_counts():
    assert f1_score([0, 0], [0, 1], average="macro") == pytest.approx(1 / 3)
    assert rolling_and_overall([(0, 0), (0, 1)]) == pytest.approx((1 / 3, 1 / 3))


def test_short_streams_agree_with_scikit_learn():
    draw = np.random.default_rng(0)
    for _ in range(50):
        actual, picks = draw.integers(0, 4, 6).tolist(), draw.integers(NO_PICK, 5, 6).tolist()
        modes = sorted({*actual, *picks} - {NO_PICK})
        expected = f1_score(actual, picks, labels=modes, average="macro")
        pairs = list(zip(actual, picks, strict=True))
        assert rolling_and_overall(pairs) == pytest.approx((expected, expected))
