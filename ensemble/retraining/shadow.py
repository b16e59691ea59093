"""A retrained model on trial beside the one that it would replace."""

from math import log
from typing import Literal

from ensemble.data.rows import Row
from ensemble.metrics.results import ShadowStatus
from ensemble.metrics.rolling import ClassCounts
from ensemble.retraining.fitted import FittedModel

# One trip of a mode that a model never saw should not settle the comparison.
_SMALLEST_PROBABILITY = 1e-3


class Shadow:
    """Both models predict each new label afresh, so they are judged on the same unseen trips."""

    def __init__(
        self,
        challenger: FittedModel,
        incumbent: FittedModel,
        labels: int,
        judge: Literal["macro-f1", "log-loss"],
    ) -> None:
        self.challenger = challenger
        self._incumbent = incumbent
        self._labels = labels
        self._judge = judge
        self._compared = 0
        self._counts = (ClassCounts(), ClassCounts())
        self._losses = [0.0, 0.0]

    def compare(self, row: Row, actual: int) -> None:
        for side, model in enumerate((self.challenger, self._incumbent)):
            probabilities = row.probabilities(model)
            self._counts[side].add(actual, int(probabilities.argmax()))
            chance = probabilities[actual] if actual < len(probabilities) else 0.0
            self._losses[side] -= log(max(chance, _SMALLEST_PROBABILITY))
        self._compared += 1

    @property
    def is_decided(self) -> bool:
        return self._compared >= self._labels

    @property
    def is_better(self) -> bool:
        challenger, incumbent = self._scores()
        return challenger > incumbent if self._judge == "macro-f1" else challenger < incumbent

    def status(self) -> ShadowStatus:
        challenger, incumbent = self._scores()
        return {
            "compared": self._compared,
            "of": self._labels,
            "judge": self._judge,
            "shadow_score": challenger,
            "incumbent_score": incumbent,
        }

    def _scores(self) -> list[float]:
        if self._judge == "macro-f1":
            return [counts.macro_f1() for counts in self._counts]
        return [loss / max(self._compared, 1) for loss in self._losses]
