"""The scores of a whole stream of predictions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import log
from operator import mul
from typing import Any, cast

from ensemble.scores.results import ModeScores, OverallScores, TravellerScores, WeightedScores
from ensemble.scores.rolling import NO_PICK, ClassCounts

SMALLEST_PROBABILITY = 1e-6
"""What log loss charges for a mode that was given no chance."""

_BINS = 15
_ROUNDING = 1e-9
_NO_PREDICTION = ""


@dataclass
class Scores:
    """Plain counts, from which every reported figure follows. A null prediction is a miss.

    A label with a weight counts as that many trips.

    >>> scores = Scores()
    >>> scores.add("walk", None, {})
    >>> scores.add("walk", "walk", {"walk": 1.0})
    >>> scores.summary()["accuracy"]
    0.5
    """

    confusion: dict[str, dict[str, float]] = field(default_factory=dict)
    expected: dict[str, float] = field(default_factory=dict)
    """Each mode's summed probability."""
    loss: float = 0.0
    bins: list[list[float]] = field(default_factory=lambda: [[0.0] * 3 for _ in range(_BINS)])
    """By the likeliest mode's probability: trips, summed probability, times it was taken."""

    def add(
        self,
        actual: str,
        predicted: str | None,
        probabilities: Mapping[str, float],
        weight: float = 1,
    ) -> None:
        self._count(actual, predicted, probabilities, weight)
        expected = self.expected
        for mode, probability in probabilities.items():
            expected[mode] = expected.get(mode, 0.0) + weight * probability

    def correct(
        self,
        was: str,
        actual: str,
        predicted: str | None,
        probabilities: Mapping[str, float],
        weight: float,
    ) -> None:
        """A trip that was added with the mode `was` took another."""
        self._count(was, predicted, probabilities, -weight)
        self._count(actual, predicted, probabilities, weight)

    def _count(
        self, actual: str, predicted: str | None, probabilities: Mapping[str, float], times: float
    ) -> None:
        row, answer = self.confusion.setdefault(actual, {}), predicted or _NO_PREDICTION
        row[answer] = row.get(answer, 0) + times
        if row[answer] <= _ROUNDING * abs(times):
            del row[answer]
            if not row:
                del self.confusion[actual]
        self.loss -= times * log(max(probabilities.get(actual, 0.0), SMALLEST_PROBABILITY))
        if probabilities:
            likeliest = max(probabilities, key=probabilities.__getitem__)
            counts = self.bins[min(int(probabilities[likeliest] * _BINS), _BINS - 1)]
            counts[0] += times
            counts[1] += times * probabilities[likeliest]
            counts[2] += times * (likeliest == actual)

    @property
    def trips(self) -> float:
        return sum(sum(row.values()) for row in self.confusion.values())

    def per_mode(self) -> dict[str, ModeScores]:
        trips = self.trips
        # A trip's probabilities sum to 1, or to 0 if it had no prediction.
        answered = sum(self.expected.values()) or 1.0
        table: dict[str, ModeScores] = {}
        for mode, row in self.confusion.items():
            hits, actual = row.get(mode, 0), sum(row.values())
            predicted = sum(other.get(mode, 0) for other in self.confusion.values())
            table[mode] = {
                "trips": round(actual),
                "predicted": round(predicted),
                "precision": hits / max(predicted, 1),
                "recall": hits / actual,
                "f1": 2 * hits / (actual + predicted),
                "share": actual / trips,
                "expected_share": self.expected.get(mode, 0.0) / answered,
            }
        return table

    def summary(self) -> OverallScores:
        trips = max(self.trips, 1)
        modes = self.per_mode()
        accuracy = sum(row.get(mode, 0) for mode, row in self.confusion.items()) / trips
        by_chance = sum(mode["share"] * mode["predicted"] / trips for mode in modes.values())
        return {
            "trips": round(self.trips),
            "macro_f1": self._class_counts().macro_f1(),
            "accuracy": accuracy,
            "kappa": _kappa(accuracy, by_chance),
            "log_loss": self.loss / trips,
            "calibration_error": sum(abs(said - came) for _, said, came in self.bins) / trips,
            "per_mode": modes,
            "confusion": {
                mode: {answer: round(n) for answer, n in row.items()}
                for mode, row in self.confusion.items()
            },
            "calibration": [
                {"trips": round(count), "said": said / count, "taken": came / count}
                for count, said, came in self.bins
                if count
            ],
        }

    def brief(self) -> TravellerScores:
        whole: dict[str, Any] = {**self.summary()}
        return cast(
            TravellerScores, {name: whole[name] for name in TravellerScores.__annotations__}
        )

    def weighted_summary(self) -> WeightedScores:
        """For expansion weights, which may be far below 1, so nothing is rounded to whole trips."""
        counts, total = self._class_counts(), self.trips or 1
        accuracy = sum(counts.hits) / total
        by_chance = sum(map(mul, counts.actual, counts.predicted)) / total**2
        return {
            "macro_f1": counts.macro_f1(),
            "accuracy": accuracy,
            "kappa": _kappa(accuracy, by_chance),
            "log_loss": self.loss / total,
            "weight": self.trips,
            "shares": {mode: sum(row.values()) / total for mode, row in self.confusion.items()},
        }

    def _class_counts(self) -> ClassCounts:
        counts, indexes = ClassCounts(), {mode: index for index, mode in enumerate(self.confusion)}
        for actual, row in self.confusion.items():
            for predicted, trips in row.items():
                pick = indexes.setdefault(predicted, len(indexes)) if predicted else NO_PICK
                counts.add(indexes[actual], pick, trips)
        return counts


def _kappa(accuracy: float, by_chance: float) -> float:
    return (accuracy - by_chance) / (1 - by_chance) if by_chance < 1 else 0.0
