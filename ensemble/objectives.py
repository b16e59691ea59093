"""Decision rules: which mode to answer. They never change the probabilities."""

from typing import Protocol

import numpy as np

from ensemble.rows import Probabilities
from ensemble.tally import NO_PICK

_MEMORY = 10_000
_LABELS_PER_UPDATE = 10
# Macro F1 alone would give up much accuracy for the last crumbs of a rare mode's score.
_ACCURACY_WEIGHT = 0.5
# Keeps a mode that was seen once or twice from being answered on a whim.
_PRIOR_TRIPS = 30


class DecisionRule(Protocol):
    def gains(self, probabilities: Probabilities, support: Probabilities) -> Probabilities:
        """What answering each mode is worth. The highest wins."""

    def learn(self, actual: int, answer: int, probabilities: list[float]) -> None:
        """`probabilities` are those that were served with the answer, by mode index."""


class Accuracy:
    """The mode with the most support: the likeliest, or the winner of the paper's vote."""

    def gains(self, probabilities: Probabilities, support: Probabilities) -> Probabilities:
        return support

    def learn(self, actual: int, answer: int, probabilities: list[float]) -> None:
        """There is nothing to tune."""


class MacroF1:
    """The mode that raises macro F1 most, in expectation, given the recent confusion.

    A mode's F1 is 2 hits / (taken + answered). Answering it once more, with probability p of a
    hit, changes that by (2p - F1) / (taken + answered).
    """

    def __init__(self) -> None:
        self._hits: list[float] = []
        self._totals: list[float] = []
        self._labels = 0
        self._slopes = self._costs = np.zeros(0)

    def gains(self, probabilities: Probabilities, support: Probabilities) -> Probabilities:
        if len(self._slopes) != len(probabilities):
            return probabilities
        return probabilities * self._slopes - self._costs

    def learn(self, actual: int, answer: int, probabilities: list[float]) -> None:
        for counts in (self._hits, self._totals):
            counts += [0.0] * (len(probabilities) - len(counts))
        self._totals[actual] += 1
        if answer != NO_PICK:
            self._totals[answer] += 1
            self._hits[answer] += answer == actual
        self._labels += 1
        if self._labels % _LABELS_PER_UPDATE == 0:
            self._update()

    def _update(self) -> None:
        kept = 1 - _LABELS_PER_UPDATE / _MEMORY
        hits, totals = np.array(self._hits) * kept, np.array(self._totals) * kept
        self._hits, self._totals = hits.tolist(), totals.tolist()
        totals += _PRIOR_TRIPS
        worth = totals.sum() / 2 / totals / len(totals)
        self._slopes = 2 * worth + _ACCURACY_WEIGHT
        self._costs = 2 * hits / totals * worth
