"""Decision rules: which mode to answer. They never change the probabilities."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ensemble.scores.imbalance import ENOUGH_TRIPS
from ensemble.scores.rolling import NO_PICK, ClassCounts
from ensemble.trips.rows import Probabilities

_MEMORY = 10_000
_LABELS_PER_UPDATE = 10
# Macro F1 alone would give up much accuracy for the last crumbs of a rare mode's score.
_ACCURACY_WEIGHT = 0.5
# Keeps a mode that was seen once or twice from being answered on a whim.
_PRIOR_TRIPS = 30

_LONGEST_WAIT = 500
_ROUNDS = 40
# Each point by which the whole stream's gap is too wide tightens a limit by this many.
_CATCH_UP = 8


class DecisionRule(Protocol):
    def gains(self, probabilities: Probabilities, support: Probabilities) -> Probabilities:
        """What answering each mode is worth, for one trip or a row for each. The highest wins."""

    def learn(
        self, actual: int, answer: int, probabilities: list[float], weight: float = 1
    ) -> None:
        """`probabilities` are those that were served with the answer, by mode index."""


class Accuracy:
    """The mode with the most support: the likeliest, or the winner of the paper's vote."""

    def gains(self, probabilities: Probabilities, support: Probabilities) -> Probabilities:
        return support

    def learn(
        self, actual: int, answer: int, probabilities: list[float], weight: float = 1
    ) -> None:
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
        if len(self._slopes) != probabilities.shape[-1]:
            return probabilities
        return probabilities * self._slopes - self._costs

    def learn(
        self, actual: int, answer: int, probabilities: list[float], weight: float = 1
    ) -> None:
        for counts in (self._hits, self._totals):
            counts += [0.0] * (len(probabilities) - len(counts))
        self._totals[actual] += weight
        if answer != NO_PICK:
            self._totals[answer] += weight
            self._hits[answer] += weight * (answer == actual)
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


class Balanced:
    """The most accurate answers under which no mode's recall trails the majority's too far.

    By Lagrange, the most accurate rule under limits on recall multiplies each probability by a
    weight for its mode. Now and then the weights are solved for on the recent predictions. A
    mode's limit tightens for as long as its gap over the whole stream is too wide, which makes up
    for early misses.
    """

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._whole = ClassCounts()
        self._recent: deque[list[float]] = deque(maxlen=_MEMORY // 2)
        self._labels = 0
        self._next_update = _LABELS_PER_UPDATE
        self._weights = np.zeros(0)

    def gains(self, probabilities: Probabilities, support: Probabilities) -> Probabilities:
        if len(self._weights) != probabilities.shape[-1]:
            return probabilities
        return probabilities * self._weights

    def learn(
        self, actual: int, answer: int, probabilities: list[float], weight: float = 1
    ) -> None:
        self._whole.add(actual, answer, weight)
        self._recent.append([weight * p for p in probabilities])
        self._labels += 1
        if new := len(probabilities) - len(self._weights):
            self._weights = np.pad(self._weights, (0, new), constant_values=1)
        if self._labels >= self._next_update:
            self._next_update += min(max(self._labels // 10, _LABELS_PER_UPDATE), _LONGEST_WAIT)
            self._update()

    def _update(self) -> None:
        modes, whole = len(self._weights), self._whole
        taken, hits = (np.pad(c, (0, modes - len(c))) for c in (whole.actual, whole.hits))
        recalls = hits / np.maximum(taken, 1)
        # Aiming a standard error under the threshold leaves room for chance.
        margins = np.minimum(0.5 / np.sqrt(taken + 1) + 0.003, self._threshold / 2)
        aims = self._threshold - margins
        excess = recalls[taken.argmax()] - recalls - aims
        limits = np.clip(aims - _CATCH_UP * excess, -0.2, 2 * aims)
        limits[taken < ENOUGH_TRIPS] = 1.0
        table = np.array([row + [0.0] * (modes - len(row)) for row in self._recent])
        self._weights = _weights_within(table, int(taken.argmax()), limits, self._weights)


OBJECTIVES: dict[str, Callable[[float], DecisionRule]] = {
    "accuracy": lambda gap_threshold: Accuracy(),
    "macro-f1": lambda gap_threshold: MacroF1(),
    "balanced": Balanced,
}
"""The objectives that a configuration can name. A new one is a rule and a line here."""


def _weights_within(
    table: Probabilities, majority: int, limits: Probabilities, start: Probabilities
) -> Probabilities:
    """The probabilities stand in for the labels, of which a rare mode has too few."""
    mass, rows = np.maximum(table.sum(axis=0), 1e-9), np.arange(len(table))
    lifts = np.maximum(np.log(start), 0)
    weights = start
    for step in range(_ROUNDS):
        answers = (table * weights).argmax(axis=1)
        recalls = np.bincount(answers, table[rows, answers], len(mass)) / mass
        shortfalls = recalls[majority] - recalls - limits
        lifts = np.clip(lifts + shortfalls * 2 / (1 + step / 10), 0, 8)
        lifts[majority] = 0
        weights = np.exp(lifts)
        # The majority pays for each multiplier that lifts another mode.
        weights[majority] = max(1 - (mass * (weights - 1)).sum() / mass[majority], 0.2)
    return weights
