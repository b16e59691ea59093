"""An engine that learns another model's log, and is scored against that model's answers."""

from dataclasses import replace
from typing import Any

from ensemble.data.rows import Row
from ensemble.engine import Engine
from ensemble.log.entries import Entry, apply
from ensemble.metrics.comparison import Answer, PairedAnswers
from ensemble.spec import ModelSpec


class ChallengerEngine(Engine):
    """The comparison is a part of it, so that a snapshot holds both as of one position."""

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__(spec.ensemble, spec.schema, spec.alarms)
        self.answers = PairedAnswers()
        self.trips_left_out = 0
        self.compares_from = 0
        """Above 0 if the log had been trimmed: what it held then only teaches the challenger."""

    def follow(
        self, entry: Entry, row: Row, served: Answer | None, vote: dict[str, Any] | None
    ) -> None:
        """Move past an entry. `served` is the followed model's answer, if that is still known.

        `vote` is this engine's ballot from the position at which the trip was predicted. Without
        one it votes now, and the trip is compared only if no entry has come since.
        """
        if entry.kind == "correction":
            self.answers.correct(entry.details["corrects"], entry.mode)
        if entry.kind != "label":
            apply(self, entry, row)
            return
        is_timely = vote is not None or entry.predicted_at == self.ledger.position
        vote = vote or self.predict(row).to_plain()
        if entry.predicted_at >= self.compares_from:
            # A challenger never answers while it waits for a fit, so such trips would favour it.
            is_timely = is_timely and "overdue" not in entry.details
            # An answer from before a rebuild has seen labels that are no longer in the log.
            if is_timely and served and served["labels_seen"] == vote["labels_seen"]:
                self.answers.add(entry.position, entry.mode, entry.request.weight, served, vote)
            else:
                self.trips_left_out += 1
        apply(self, replace(entry, ballot=vote), row)
