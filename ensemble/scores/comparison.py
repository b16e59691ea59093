"""Two models' answers to the same trips, and whether one of them is better."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from ensemble.scores.results import ComparedScore, PairedScores, Verdict
from ensemble.scores.scores import SMALLEST_PROBABILITY

MOST_TRIPS = 50_000
# Neighbouring trips are alike, so the interval rests on whole blocks of them.
_FEWEST_BLOCKS, _MOST_BLOCKS, _SHORTEST_BLOCK = 10, 20, 50
# A smaller difference in log loss is of no use, however certain it is.
_SMALLEST_DIFFERENCE = 0.001
_NO_PICK = -1
_TRIP = np.dtype([("position", "i8"), ("weight", "f8"), ("actual", "i4"), ("picks", "i4", 2)])

Answer = Mapping[str, Any]
"""Its `mode` and its `probabilities`."""


class PairedAnswers:
    """Those to the latest trips. They are kept whole, so that a label can still be corrected."""

    def __init__(self) -> None:
        self._modes: dict[str, int] = {}
        self._trips = np.zeros(0, _TRIP)
        self._said = np.zeros((0, 2, 0), np.float32)
        self._count = 0

    def add(
        self, position: int, mode: str, weight: float, followed: Answer, challenger: Answer
    ) -> None:
        """Positions must rise."""
        if self._count == len(self._trips):
            self._make_room()
        answers = followed, challenger
        picks = [_NO_PICK if a["mode"] is None else self._index(a["mode"]) for a in answers]
        self._trips[self._count] = position, weight, self._index(mode), picks
        for side, answer in enumerate(answers):
            columns = list(map(self._index, answer["probabilities"]))
            self._said[self._count, side, columns] = list(answer["probabilities"].values())
        self._count += 1

    def correct(self, position: int, mode: str) -> None:
        positions = self._trips["position"][: self._count]
        at = int(positions.searchsorted(position))
        if at < self._count and positions[at] == position:
            self._trips["actual"][at] = self._index(mode)

    def summary(self) -> PairedScores:
        """The intervals are the jackknife's, which leaves out one block of trips at a time."""
        count = min(self._count, MOST_TRIPS)
        if not count:
            return {"trips": 0, "scores": None, "verdict": "too few trips"}
        blocks = max(min(count // _SHORTEST_BLOCK, _MOST_BLOCKS), 1)
        parts = np.array_split(np.arange(self._count - count, self._count), blocks)
        sums = np.array([self._sums(part) for part in parts])
        whole = _scores(sums.sum(axis=0))
        margins = [None] * 3
        if blocks >= _FEWEST_BLOCKS:
            without = np.array([_scores(rest) for rest in sums.sum(axis=0) - sums])
            error = np.sqrt((blocks - 1) * (without[:, 1] - without[:, 0]).var(axis=0))
            margins = (stdtrit(blocks - 1, 0.975) * error).tolist()
        loss, accuracy, macro_f1 = map(_compared, *whole.tolist(), margins)
        return {
            "trips": count,
            "scores": {"log_loss": loss, "accuracy": accuracy, "macro_f1": macro_f1},
            "verdict": _verdict(loss),
        }

    def _sums(self, rows: NDArray[Any]) -> NDArray[np.float64]:
        """For each side and mode: the loss, the hits, the trips that took it, and the picks."""
        trips, modes = self._trips[rows], len(self._modes)
        actual, weight = trips["actual"], trips["weight"]
        sums = np.zeros((2, 4, modes))
        for side, picks in enumerate(trips["picks"].T):
            said = self._said[rows, side, actual].astype(float)
            losses = -np.log(np.maximum(said, SMALLEST_PROBABILITY))
            for row, amounts in enumerate((losses, picks == actual, 1)):
                sums[side, row] = np.bincount(actual, weight * amounts, modes)
            sums[side, 3] = np.bincount(picks - _NO_PICK, weight, modes + 1)[1:]
        return sums

    def _index(self, mode: str) -> int:
        if mode not in self._modes:
            self._modes[mode] = len(self._modes)
            self._said = np.pad(self._said, [(0, 0), (0, 0), (0, 1)])
        return self._modes[mode]

    def _make_room(self) -> None:
        kept = min(self._count, MOST_TRIPS)
        latest, room = slice(self._count - kept, self._count), kept // 4 + 64
        self._trips = np.concatenate([self._trips[latest], np.zeros(room, _TRIP)])
        self._said = np.pad(self._said[latest], [(0, room), (0, 0), (0, 0)])
        self._count = kept


def _scores(sums: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each side's log loss, accuracy and macro F1."""
    loss, hits, actual, picked = sums.swapaxes(0, 1)
    trips, is_met = actual.sum(axis=1), actual + picked > 1e-6
    f1 = 2 * hits / np.where(is_met, actual + picked, np.inf)
    return np.column_stack(
        [loss.sum(axis=1) / trips, hits.sum(axis=1) / trips, f1.sum(axis=1) / is_met.sum(axis=1)]
    )


def _compared(followed: float, challenger: float, margin: float | None) -> ComparedScore:
    difference = challenger - followed
    return {
        "followed": followed,
        "challenger": challenger,
        "difference": difference,
        "low": None if margin is None else difference - margin,
        "high": None if margin is None else difference + margin,
    }


def _verdict(loss: ComparedScore) -> Verdict:
    if loss["low"] is None or loss["high"] is None:
        return "too few trips"
    if loss["low"] <= 0 <= loss["high"] or abs(loss["difference"]) < _SMALLEST_DIFFERENCE:
        return "no clear difference"
    return "better" if loss["difference"] < 0 else "worse"
