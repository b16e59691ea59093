"""Accuracy before the labels come, after NannyML's confidence-based estimate.

It follows the mix of trips. It cannot see people change their minds, since that leaves the
probabilities as they were until labels arrive.
"""

from collections import deque
from collections.abc import Collection, Mapping

# Whole millionths add up exactly, in memory and from Redis alike.
_STEPS = 1_000_000


def confidence(mode: str | None, probabilities: Mapping[str, float]) -> int | None:
    """The probability of the answered mode, in millionths. None if no mode was answered."""
    return None if mode is None else round(probabilities[mode] * _STEPS)


def expected_accuracy(confidences: Collection[int]) -> float | None:
    return sum(confidences) / len(confidences) / _STEPS if confidences else None


class RecentConfidence:
    """That of the latest predictions. They are not in the log, so no engine holds this."""

    def __init__(self, window: int) -> None:
        self.latest: deque[int] = deque(maxlen=window)

    def add(self, mode: str | None, probabilities: Mapping[str, float]) -> None:
        if (value := confidence(mode, probabilities)) is not None:
            self.latest.append(value)

    def expected_accuracy(self) -> float | None:
        return expected_accuracy(self.latest)
