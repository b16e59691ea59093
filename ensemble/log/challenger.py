"""An engine that learns another model's log, and is scored against that model's answers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from hashlib import sha256
from typing import Any

from ensemble.log.entries import Entry
from ensemble.log.replay import BLOCK, Log, Replay, Steps
from ensemble.model.engine import Engine
from ensemble.model.spec import ModelSpec
from ensemble.scores.comparison import Answer, PairedAnswers
from ensemble.trips.rows import Row

Vote = dict[str, Any]
"""A ballot, as plain data."""


def vote_key(entry: Entry) -> bytes:
    """A digest, so that an erased traveller's pending trips leave no id behind."""
    return sha256(f"{entry.predicted_at} {entry.trip_id}".encode()).digest()[:12]


class ChallengerEngine(Engine):
    """The comparison is a part of it, so that a snapshot holds both as of one position."""

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__(spec.ensemble, spec.schema, spec.alarms)
        self.answers = PairedAnswers()
        self.trips_left_out = 0
        self.compares_from = 0
        """Above 0 if the log had been trimmed: what it held then only teaches the challenger."""


class ChallengerReplay(Replay):
    """Before it leaves a position, it votes on each trip that was predicted there.

    `waiting` has those trips by position, and `earlier` the votes from before these entries.
    `served` has the followed model's answers, by position, as far as they are still known.
    """

    engine: ChallengerEngine

    def __init__(
        self,
        engine: ChallengerEngine,
        log: Log,
        waiting: Mapping[int, Sequence[Entry]],
        earlier: Mapping[bytes, Vote],
        served: Mapping[int, Answer],
    ) -> None:
        super().__init__(engine, log)
        self._waiting, self._earlier, self._served = waiting, earlier, served
        self.cast: dict[bytes, Vote] = {}
        """The new votes whose labels are still to come."""

    def _step(self, entry: Entry, row: Row) -> Steps:
        waiting = self._waiting.get(entry.position - 1, ())
        yield from self._vote([each for each in waiting if "overdue" in each.details])
        yield from self.settle()
        yield from self._vote([each for each in waiting if "overdue" not in each.details])
        if entry.kind == "correction":
            self.engine.answers.correct(entry.details["corrects"], entry.mode)
        yield self._apply(self._compared(entry, row) if entry.kind == "label" else entry, row)

    def _vote(self, entries: list[Entry]) -> Steps:
        for start in range(0, len(entries), BLOCK):
            some = entries[start : start + BLOCK]
            for entry, row in zip(some, self.engine.prepare([e.trip for e in some]), strict=True):
                self.cast[vote_key(entry)] = self.engine.predict(row).to_plain()
                yield None

    def _compared(self, label: Entry, row: Row) -> Entry:
        """With this engine's vote. With none it votes now, which may be too late to compare."""
        engine, key, served = self.engine, vote_key(label), self._served.get(label.position)
        vote = self.cast.pop(key, None) or self._earlier.get(key)
        is_timely = vote is not None or label.predicted_at == self.position
        vote = vote or engine.predict(row).to_plain()
        if label.predicted_at >= engine.compares_from:
            # A challenger never answers while it waits for a fit, so such trips would favour it.
            is_timely = is_timely and "overdue" not in label.details
            # An answer from before a rebuild has seen labels that are no longer in the log.
            if is_timely and served and served["labels_seen"] == vote["labels_seen"]:
                engine.answers.add(label.position, label.mode, label.request.weight, served, vote)
            else:
                engine.trips_left_out += 1
        return replace(label, ballot=vote)
