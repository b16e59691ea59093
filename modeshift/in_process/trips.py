"""The trips that can be found by their id: those that await a label, and the latest labelled."""

import pickle
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import orjson

from ensemble.history.in_memory import PendingHistoryEntry
from ensemble.log.entries import Entry
from ensemble.log.export import as_line
from ensemble.voting.ballot import Ballot

MOST_TRIPS = 100_000
"""Of either kind."""


class Pending(NamedTuple):
    entry: Entry
    """As it will be logged, but for its position and its mode."""
    for_history: PendingHistoryEntry | None


class Mark(NamedTuple):
    mode: str
    position: int
    traveller: str | None
    corrected: int | None = None
    """The position of its last correction."""
    answer: bytes | None = None
    """As JSON, for a trip that came with its label. A service that begins here repeats it."""


class TripsById:
    """The oldest of each kind make room."""

    def __init__(self, max_pending: int) -> None:
        self.max_pending = min(max_pending, MOST_TRIPS)
        self._pending: OrderedDict[str, tuple[str | None, bytes]] = OrderedDict()
        self._marks: OrderedDict[str, Mark] = OrderedDict()
        self.last_number = 0

    @property
    def pending_count(self) -> int:
        return len(self._pending)

    def new_id(self) -> str:
        while True:
            self.last_number += 1
            trip_id = str(self.last_number)
            if trip_id not in self._pending and trip_id not in self._marks:
                return trip_id

    def find(self, trip_id: str) -> Pending | Mark | None:
        if trip_id not in self._pending:
            return self._marks.get(trip_id)
        pending: Pending = pickle.loads(self._pending[trip_id][1])
        return pending

    def keep(self, pending: Pending) -> None:
        trip_id = pending.entry.trip_id
        self._pending[trip_id] = pending.entry.traveller, pickle.dumps(pending)
        self._pending.move_to_end(trip_id)
        if len(self._pending) > self.max_pending:
            self._pending.popitem(last=False)

    def mark(self, trip_id: str, mark: Mark) -> None:
        self._pending.pop(trip_id, None)
        self._marks[trip_id] = mark
        if len(self._marks) > MOST_TRIPS:
            self._marks.popitem(last=False)

    def forget_modes(self, gone: set[str]) -> None:
        """A mode that only an erased traveller used may be their own words."""
        for trip_id, mark in self._marks.items() if gone else ():
            if mark.answer is not None:
                answer = orjson.loads(mark.answer)
                kept = {m: p for m, p in answer["probabilities"].items() if m not in gone}
                mode = answer["mode"] if answer["mode"] in kept else None
                line = as_line(answer | {"mode": mode, "probabilities": kept})
                self._marks[trip_id] = mark._replace(answer=line)

    def note_answer(self, entry: Entry, ballot: Ballot) -> None:
        mark = self._marks.get(entry.trip_id)
        if mark and mark.position == entry.position and mark.answer is None:
            self._marks[entry.trip_id] = mark._replace(answer=as_line(ballot.answer()))

    def unmark(self, trip_id: str, position: int) -> None:
        """Its id may have gone to a later trip, which stays."""
        if (mark := self._marks.get(trip_id)) and mark.position == position:
            del self._marks[trip_id]

    def pending(self) -> Iterator[Pending]:
        """Oldest first, as are the marks."""
        return (pickle.loads(packed) for _, packed in self._pending.values())

    def marks(self) -> Iterable[tuple[str, Mark]]:
        return self._marks.items()

    def marks_of(self, traveller: str) -> list[tuple[str, Mark]]:
        return [(trip_id, mark) for trip_id, mark in self.marks() if mark.traveller == traveller]

    def pending_of(self, traveller: str) -> list[str]:
        return [trip_id for trip_id, (owner, _) in self._pending.items() if owner == traveller]

    def drop(self, trip_id: str) -> Entry:
        pending: Pending = pickle.loads(self._pending.pop(trip_id)[1])
        return pending.entry
