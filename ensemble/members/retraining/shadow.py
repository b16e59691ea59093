"""A retrained model on trial beside the one that it would replace."""

from collections.abc import Callable
from math import log
from operator import methodcaller
from typing import Literal

from ensemble.members.retraining.fitted import FittedModel
from ensemble.scores.results import ShadowStatus
from ensemble.scores.rolling import ClassCounts
from ensemble.trips.rows import Model, Probabilities, Row

# One trip of a mode that a model never saw should not settle the comparison.
_SMALLEST_PROBABILITY = 1e-3

Side = Callable[[Row], Probabilities]


def side_of(model: Model) -> Side:
    return methodcaller("probabilities", model)


class Shadow:
    """Both models predict each new label afresh, so they are judged on the same unseen trips."""

    def __init__(
        self,
        candidate: FittedModel,
        sides: tuple[Side, Side],
        labels: int,
        judge: Literal["macro-f1", "log-loss"],
        *,
        patience: int = 1,
        margin: float = 0.0,
    ) -> None:
        """`sides` predict for the candidate and the incumbent. The candidate must lead by
        `margin` after `labels`, or at any time up to `patience` times as many."""
        self._margin = margin
        self.candidate = candidate
        self._sides = sides
        self._most_labels = labels * patience
        self._labels = labels
        self._judge = judge
        self._compared = 0
        self._counts = (ClassCounts(), ClassCounts())
        self._losses = [0.0, 0.0]

    def compare(self, row: Row, actual: int) -> None:
        for side, predict in enumerate(self._sides):
            probabilities = predict(row)
            self._counts[side].add(actual, int(probabilities.argmax()))
            chance = probabilities[actual] if actual < len(probabilities) else 0.0
            self._losses[side] -= log(max(chance, _SMALLEST_PROBABILITY))
        self._compared += 1

    @property
    def is_decided(self) -> bool:
        return self._compared >= (self._labels if self.is_better else self._most_labels)

    @property
    def is_better(self) -> bool:
        return self.lead > self._margin

    @property
    def lead(self) -> float:
        candidate, incumbent = self._scores()
        return candidate - incumbent if self._judge == "macro-f1" else incumbent - candidate

    def status(self) -> ShadowStatus:
        candidate, incumbent = self._scores()
        return {
            "compared": self._compared,
            "of": self._labels if self._compared <= self._labels else self._most_labels,
            "judge": self._judge,
            "shadow_score": candidate,
            "incumbent_score": incumbent,
        }

    def _scores(self) -> list[float]:
        if self._judge == "macro-f1":
            return [counts.macro_f1() for counts in self._counts]
        return [loss / max(self._compared, 1) for loss in self._losses]
