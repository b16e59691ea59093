"""What a prediction is, to a program."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from ensemble.scores.results import MemberVote, Reason


@dataclass(frozen=True, slots=True)
class Prediction:
    trip_id: str
    mode: str | None
    """None before the first label."""
    probabilities: dict[str, float]
    labels_seen: int
    members: list[MemberVote] = field(default_factory=list)
    """Each member's vote and weight, if asked for with `explain=True`."""
    ask: bool = True
    """Whether to ask the traveller for the mode. False for a trip that came with it."""
    evidence: list[str] = field(default_factory=list)
    """What earlier trips between like places did, in words, if asked for with `explain=True`."""
    reasons: list[Reason] = field(default_factory=list)
    """The features that moved the answer most, largest first, if asked for with `explain=True`."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The features whose values the model could not use, each with the cause."""
    missing: list[str] = field(default_factory=list)
    """The features, places or traveller that the model usually gets, and did not."""

    @classmethod
    def _from_reply(cls, reply: Mapping[str, Any]) -> Self:
        answer = reply["mode"], reply["probabilities"], reply["labels_seen"]
        members, evidence = reply.get("members") or [], reply.get("evidence") or []
        notes = evidence, reply.get("reasons") or [], reply.get("left_out") or {}
        missing = reply.get("missing") or []
        return cls(reply["trip_id"], *answer, members, reply.get("ask", True), *notes, missing)
