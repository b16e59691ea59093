"""What the ensemble asks of a member, and what it gives each to work with."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from ensemble.members.retraining.scheduler import Scheduler
from ensemble.scores.ledger import Ledger
from ensemble.scores.results import MemberState
from ensemble.trips.cache import Cache
from ensemble.trips.rows import Probabilities, Row
from ensemble.trips.schema import Schema

Vote = Sequence[float] | Probabilities
"""Probabilities by mode index. It may stop short of the newest modes; empty, it abstains."""


class Member(Protocol):
    name: str

    def vote(self, row: Row) -> Vote:
        """Changes nothing."""

    def learn(self, row: Row, actual: int, pick: int) -> None:
        """`pick` is the mode that this member voted for when the trip was predicted."""

    def status(self) -> MemberState: ...


@dataclass
class MemberContext:
    """The state that all members share."""

    schema: Schema
    cache: Cache
    scheduler: Scheduler
    seed: int
    ledger: Ledger = field(default_factory=Ledger)
    mode_counts: list[int] = field(default_factory=list)
    skimmed: int = 0
    """The cache's first trips, if no member has seen them."""

    def add_mode(self, mode: str) -> int:
        """Returns the index that a label is learnt under."""
        index = self.schema.add_mode(mode)
        self.mode_counts += [0] * (len(self.schema.modes) - len(self.mode_counts))
        return index

    def shares(self) -> list[float]:
        """Each mode's share of the labels so far."""
        return [count / max(self.cache.count, 1) for count in self.mode_counts]
