"""A prediction with the votes behind it, as they were cast."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ensemble.voting.combiners import Votes


def who_votes(votes: Votes) -> list[bool]:
    return list(map(any, votes.tolist()))


@dataclass(slots=True)
class Ballot:
    mode: str | None
    probabilities: dict[str, float]
    labels_seen: int
    members: tuple[str, ...]
    modes: tuple[str, ...]
    votes: Votes
    failures: dict[str, str] = field(default_factory=dict)

    def answer(self) -> dict[str, Any]:
        return {
            "mode": self.mode,
            "probabilities": self.probabilities,
            "labels_seen": self.labels_seen,
        }

    def to_plain(self) -> dict[str, Any]:
        return {
            **self.answer(),
            "modes": self.modes,
            "votes": dict(zip(self.members, self.votes.tolist(), strict=True)),
            "failures": self.failures,
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        members, modes = tuple(plain["votes"]), tuple(plain["modes"])
        votes = np.array(list(plain["votes"].values()), float).reshape(len(members), len(modes))
        answer = plain["mode"], plain["probabilities"], plain["labels_seen"]
        return cls(*answer, members, modes, votes, plain["failures"])
