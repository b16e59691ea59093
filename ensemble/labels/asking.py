"""Choosing the trips whose label is worth asking for (Zrnic and Candès, 2024)."""

from collections.abc import Mapping
from hashlib import blake2b
from math import sqrt
from typing import NamedTuple

# How far the chance follows the doubt. The rest is left to every trip, which bounds the weights.
_LEAN = 0.7
_LABELS_REMEMBERED = 300
_FEWEST_LABELS = 20


class Request(NamedTuple):
    """Whether a trip's label was asked for, and the chance of that."""

    chance: float = 1.0
    asked: bool = True

    @property
    def weight(self) -> float:
        """The trips for which its label stands. One that nobody asked for stands for itself."""
        return 1 / self.chance if self.asked else 1.0


class Asking:
    """A trip's chance grows with the error that its probabilities expect, and averages `share`."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._labels = 0
        self._doubts = self._weights = 0.0

    def request(self, trip_id: str, probabilities: Mapping[str, float], share: float) -> Request:
        """The draw comes from the seed and the id, so predicting a trip again repeats it."""
        if share == 1:
            return Request()
        chance = share
        if self._labels >= _FEWEST_LABELS and self._doubts and probabilities:
            relative = _doubt(probabilities) * self._weights / self._doubts
            chance = min(share + _LEAN * min(share, 1 - share) * (relative - 1), 1.0)
        digest = blake2b(f"{self._seed} {trip_id}".encode(errors="replace"), digest_size=6).digest()
        return Request(chance, int.from_bytes(digest) < chance * 2**48)

    def learn(self, probabilities: Mapping[str, float], weight: float) -> None:
        """Follow the mean doubt over all trips, from the labelled ones."""
        if probabilities:
            self._labels += 1
            kept = 1 - 1 / min(_LABELS_REMEMBERED, 1 + self._labels / 4)
            self._doubts = kept * self._doubts + weight * _doubt(probabilities)
            self._weights = kept * self._weights + weight


def _doubt(probabilities: Mapping[str, float]) -> float:
    return sqrt(max(1 - sum(p * p for p in probabilities.values()), 0))
