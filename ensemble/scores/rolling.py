"""Macro F1 over a stretch of trips, kept up to date trip by trip."""

from collections import deque
from collections.abc import Iterable

NO_PICK = -1
"""In place of a mode's index, where a member abstained or there was no prediction."""


class ClassCounts:
    """Counts by mode index.

    >>> ClassCounts([(0, 0), (0, NO_PICK), (1, 1)]).macro_f1()
    0.8333333333333333
    """

    __slots__ = ("actual", "hits", "predicted")

    def __init__(self, pairs: Iterable[tuple[int, int]] = ()) -> None:
        self.hits: list[float] = []
        self.actual: list[float] = []
        self.predicted: list[float] = []
        for actual, pick in pairs:
            self.add(actual, pick)

    def add(self, actual: int, pick: int, times: float = 1) -> None:
        while actual >= len(self.hits) or pick >= len(self.hits):
            for counts in (self.hits, self.actual, self.predicted):
                counts.append(0)
        self.actual[actual] += times
        if pick != NO_PICK:
            self.predicted[pick] += times
            if pick == actual:
                self.hits[pick] += times

    def macro_f1(self) -> float:
        """The mean over the modes that were taken or predicted, as scikit-learn has it."""
        total, modes = 0.0, 0
        for hits, actual, predicted in zip(self.hits, self.actual, self.predicted, strict=True):
            if actual or predicted:
                total += 2 * hits / (actual + predicted)
                modes += 1
        return total / modes if modes else 0.0

    def accuracy(self) -> float:
        return sum(self.hits) / (sum(self.actual) or 1)


class Rolling:
    """The counts of each of several predictors, over the last `window` trips."""

    def __init__(self, predictors: int, window: int) -> None:
        self.counts = [ClassCounts() for _ in range(predictors)]
        self._window = window
        self._recent: deque[tuple[int, list[int], float]] = deque()

    def __len__(self) -> int:
        return len(self._recent)

    def add(self, actual: int, picks: list[int], weight: float = 1) -> None:
        self._recent.append((actual, picks, weight))
        for counts, pick in zip(self.counts, picks, strict=True):
            counts.add(actual, pick, weight)
        if len(self._recent) > self._window:
            actual, picks, weight = self._recent.popleft()
            for counts, pick in zip(self.counts, picks, strict=True):
                counts.add(actual, pick, -weight)

    def correct(self, age: int, actual: int) -> None:
        """`age` is 1 for the newest trip."""
        if age <= len(self._recent):
            was, picks, weight = self._recent[-age]
            self._recent[-age] = actual, picks, weight
            for counts, pick in zip(self.counts, picks, strict=True):
                counts.add(was, pick, -weight)
                counts.add(actual, pick, weight)

    def macro_f1(self) -> list[float]:
        return [counts.macro_f1() for counts in self.counts]
