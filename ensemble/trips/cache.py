"""The recent labelled trips, which all batch members share."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.trips.rows import Matrix

Labels = NDArray[np.int16]
Travellers = NDArray[np.int64]
Weights = NDArray[np.float64]
"""The trips for which each label stands."""

_CHUNK = 512


@dataclass(frozen=True, eq=False)
class Chunk:
    """A run of trips that is full, and so never changes again."""

    values: Matrix
    labels: Labels
    travellers: Travellers
    answers: NDArray[np.float64]
    """A row of each trip's `Answer`."""


class Answer(NamedTuple):
    """What was said of a trip, kept so that a correction can score it again."""

    position: int = 0
    """Its label's, in the log."""
    weight: float = 1.0
    pick: int = -1
    time: float = 0.0
    expansion: float = 1.0
    had_history: float = -1
    """1 or 0 for a trip with a traveller."""
    probabilities: Sequence[float] = ()


_UNANSWERED = Answer()


class Cache:
    """Holds the newest trips, bounded in trips and in cells. Trips are numbered from 0."""

    def __init__(self, max_trips: int, max_cells: int) -> None:
        self._max_trips = max_trips
        self._max_cells = max_cells
        self._chunks: list[Chunk] = []
        self._dropped = 0
        self._open = np.empty((_CHUNK, 0), dtype=np.float32)
        self._open_labels = np.zeros(_CHUNK, dtype=np.int16)
        self._open_travellers = np.zeros(_CHUNK, dtype=np.int64)
        self._open_answers = np.zeros((_CHUNK, 0))
        self._renamed: dict[int, int] = {}
        self.count = 0

    @property
    def capacity(self) -> int:
        return min(self._max_trips, max(self._max_cells // max(self._open.shape[1], 1), _CHUNK))

    @property
    def oldest(self) -> int:
        """The first trip that may still be asked for."""
        return max(self.count - self.capacity, self._dropped)

    def append(
        self,
        values: Sequence[float],
        label: int,
        traveller: str | None = None,
        answer: Answer = _UNANSWERED,
    ) -> None:
        if len(values) > self._open.shape[1]:
            self._open = _widen(self._open, len(values))
        index = self.count % _CHUNK
        self._open[index] = values
        self._open_labels[index] = label
        self._open_travellers[index] = self.number_of(traveller)
        said = [*answer[:-1], *answer.probabilities]
        if len(said) > self._open_answers.shape[1]:
            self._open_answers = _widen(self._open_answers, len(said), 0)
        self._open_answers[index] = said
        self.count += 1
        if index + 1 == _CHUNK:
            self._chunks.append(deepcopy(self._open_chunk()))

    def number_of(self, traveller: str | None) -> int:
        """0 for none. Only whether two are equal has a meaning."""
        return self._renamed.get(number := traveller_number(traveller), number)

    def rename(self, names: Mapping[str, str]) -> None:
        """Each of these travellers comes under another name from now on, and keeps their number."""
        self._renamed = {traveller_number(new): self.number_of(old) for old, new in names.items()}

    def find(self, position: int) -> int | None:
        """The trip whose label has that position in the log, if it is still here."""
        trip = bisect_left(range(self.count), position, self.oldest, key=self._position)
        return trip if trip < self.count and self._position(trip) == position else None

    def answer(self, trip: int) -> Answer:
        position, weight, pick, time, expansion, had_history, *probabilities = (
            self._chunk(trip).answers[trip % _CHUNK].tolist()
        )
        return Answer(int(position), weight, int(pick), time, expansion, had_history, probabilities)

    def relabel(self, trip: int, label: int) -> int:
        """Returns the label that it had."""
        chunk = self._chunk(trip)
        was = int(chunk.labels[trip % _CHUNK])
        if (index := (trip - self._dropped) // _CHUNK) < len(self._chunks):
            chunk = self._chunks[index] = replace(chunk, labels=chunk.labels.copy())
        chunk.labels[trip % _CHUNK] = label
        return was

    def release(self, needed_from: int) -> None:
        """Drop what is too old, but nothing from `needed_from` on: a fit may have to restart."""
        while self._chunks and self._dropped + _CHUNK <= min(self.oldest, needed_from):
            del self._chunks[0]
            self._dropped += _CHUNK

    def values(self, start: int, stop: int, width: int) -> Matrix:
        """Trips `start` to `stop`, with NaN in columns that are younger than a trip."""
        matrix = np.empty((stop - start, width), dtype=np.float32)
        filled = 0
        for chunk, part in self._parts(start, stop):
            piece = chunk.values[part, :width]
            rows = matrix[filled : filled + len(piece)]
            rows[:, : piece.shape[1]], rows[:, piece.shape[1] :] = piece, np.nan
            filled += len(piece)
        return matrix

    def labels(self, start: int, stop: int) -> Labels:
        return np.concatenate([chunk.labels[part] for chunk, part in self._parts(start, stop)])

    def travellers(self, start: int, stop: int) -> Travellers:
        return np.concatenate([chunk.travellers[part] for chunk, part in self._parts(start, stop)])

    def weights(self, start: int, stop: int) -> Weights:
        return np.concatenate([chunk.answers[part, 1] for chunk, part in self._parts(start, stop)])

    def times(self, start: int, stop: int) -> NDArray[np.float64]:
        return np.concatenate([chunk.answers[part, 3] for chunk, part in self._parts(start, stop)])

    def _parts(self, start: int, stop: int) -> list[tuple[Chunk, slice]]:
        if not self._dropped <= start < stop <= self.count:
            raise IndexError(f"trips {start} to {stop} are not in the cache")
        return [
            (self._chunk(first), slice(max(start - first, 0), stop - first))
            for first in range(start - start % _CHUNK, stop, _CHUNK)
        ]

    def _chunk(self, trip: int) -> Chunk:
        index = (trip - self._dropped) // _CHUNK
        return self._chunks[index] if index < len(self._chunks) else self._open_chunk()

    def _open_chunk(self) -> Chunk:
        return Chunk(self._open, self._open_labels, self._open_travellers, self._open_answers)

    def _position(self, trip: int) -> int:
        return int(self._chunk(trip).answers[trip % _CHUNK, 0])


def traveller_number(traveller: str | None) -> int:
    if traveller is None:
        return 0
    return int.from_bytes(blake2b(traveller.encode(errors="replace"), digest_size=7).digest()) + 1


def _widen(matrix: NDArray[Any], width: int, filling: float = np.nan) -> NDArray[Any]:
    wider = np.full((len(matrix), width), filling, dtype=matrix.dtype)
    wider[:, : matrix.shape[1]] = matrix
    return wider
