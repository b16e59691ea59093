"""Decision rules: which mode to answer. They never change the probabilities."""

from collections import deque
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ensemble.imbalance import ENOUGH_TRIPS
from ensemble.rows import Probabilities
from ensemble.tally import NO_PICK, Tally

_MEMORY = 10_000
_LABELS_PER_UPDATE = 10
# Macro F1 alone would give up much accuracy for the last crumbs of a rare mode's score.
_ACCURACY_WEIGHT = 0.5
# Keeps a mode that was seen once or twice from being answered on a whim.
_PRIOR_TRIPS = 30

_LONGEST_WAIT = 500
_ROUNDS = 60
# Each point by which the whole stream's gap is too wide narrows the band by this many.
_CATCH_UP = 4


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


class Balanced:
    """The most accurate answers that keep all modes' recalls within a band.

    By Lagrange, the most accurate rule under limits on recall multiplies each probability by a
    weight for its mode. Now and then the weights are solved for on the recent predictions: modes
    under the band are lifted and modes over it lowered, with equal cost on both sides. The band
    narrows for as long as the whole stream's gap is too wide, which makes up for early misses.
    """

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._whole = Tally()
        self._recent: deque[list[float]] = deque(maxlen=_MEMORY // 2)
        self._labels = 0
        self._next_update = _LABELS_PER_UPDATE
        self._weights = np.zeros(0)

    def gains(self, probabilities: Probabilities, support: Probabilities) -> Probabilities:
        if len(self._weights) != len(probabilities):
            return probabilities
        return probabilities * self._weights

    def learn(self, actual: int, answer: int, probabilities: list[float]) -> None:
        self._whole.add(actual, answer)
        self._recent.append(probabilities)
        self._labels += 1
        if new := len(probabilities) - len(self._weights):
            self._weights = np.pad(self._weights, (0, new), constant_values=1)
        if self._labels >= self._next_update:
            self._next_update += min(max(self._labels // 10, _LABELS_PER_UPDATE), _LONGEST_WAIT)
            self._update()

    def _update(self) -> None:
        modes = len(self._weights)
        taken, hits = (
            np.pad(c, (0, modes - len(c))) for c in (self._whole.actual, self._whole.hits)
        )
        judged = taken >= ENOUGH_TRIPS
        if judged.sum() < 2:
            return
        recalls = hits[judged] / taken[judged]
        # Aiming just under the threshold leaves room for chance.
        aim = self._threshold - min(0.5 / np.sqrt(taken[judged].min()) + 0.005, self._threshold / 2)
        table = np.array([row + [0.0] * (modes - len(row)) for row in self._recent])
        band = np.clip(aim - _CATCH_UP * (np.ptp(recalls) - aim), 0, 1.5 * aim)
        self._weights = weights_for_band(table, judged, float(band), self._weights)


def weights_for_band(
    table: Probabilities, judged: NDArray[np.bool_], band: float, start: Probabilities | None = None
) -> Probabilities:
    """Weights under which the judged modes' expected recalls lie within `band` of each other.

    The probabilities stand in for the labels, which a rare mode has too few of.
    """
    mass = np.maximum(table.sum(axis=0), 1e-9)
    shares, rows = mass / mass.sum(), np.arange(len(table))
    logs = np.zeros(len(mass)) if start is None else np.log(start)
    floor = None
    for step in range(_ROUNDS):
        answers = (table * np.exp(logs)).argmax(axis=1)
        recalls = np.bincount(answers, table[rows, answers], len(mass)) / mass
        if floor is None:
            floor = recalls[judged].max() - band
        # The multipliers of the two sides must cancel; the band's place is what makes them.
        floor -= np.clip(0.5 * (shares * np.expm1(logs)).sum(), -0.03, 0.03)
        pace = 2 / (1 + step / 10)
        lifted = np.maximum(logs + pace * (floor - recalls), 0)
        lowered = np.minimum(logs + pace * (floor + band - recalls), 0)
        logs = np.clip(lifted + lowered, -3, 8) * judged
    return np.exp(logs)
