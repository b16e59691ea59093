"""The header of an export, and the lines of its log."""

import re
from typing import Annotated, Any, Literal, Self

import orjson
from pydantic import BaseModel, ConfigDict, Field, model_validator

from ensemble.log.entries import Details, Entry, Kind
from modeshift.common.summary import Summary

_NEEDED_DETAILS = {"correction": "corrects", "retraction": "positions", "erasure": "traveller"}
_DAY = r"^([0-9]{4}-[0-9]{2}-[0-9]{2})?$"

Day = Annotated[str, Field(pattern=_DAY)]
Probability = Annotated[float, Field(ge=0, le=1.000001)]


class Plain(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class Header(Plain):
    modeshift: Literal["label-log"]
    first: int = Field(ge=1)
    last: int = Field(ge=0)
    edits_before: int = Field(default=0, ge=0)
    taken_ms: int | None = Field(default=None, ge=0, lt=2**53)
    """Only a whole export has it."""
    summary: Summary | None


class PlainBallot(Plain):
    mode: str | None
    probabilities: dict[str, Probability]
    labels_seen: int
    modes: list[str]
    votes: dict[str, list[Probability]]
    failures: dict[str, str]

    @model_validator(mode="after")
    def _a_vote_for_each_mode(self) -> Self:
        if any(len(vote) != len(self.modes) for vote in self.votes.values()):
            raise ValueError("a vote does not match the modes")
        return self


def check_details(details: Details) -> None:
    if not 0 < details.get("chance", 1) <= 1:
        raise ValueError("details.chance must be over 0 and at most 1")
    if "counted" in details and not re.fullmatch(_DAY, details["counted"]["day"]):
        raise ValueError("details.counted.day must be a date, or empty")


class Line(Plain):
    position: int
    trip_id: str = ""
    mode: str = ""
    trip: dict[str, Any] = {}
    ballot: PlainBallot | None = None
    kind: Kind = "label"
    order: int | None = Field(default=None, ge=1, lt=2**53)
    details: Details = {}

    @model_validator(mode="after")
    def _whole_for_its_kind(self) -> Self:
        if self.kind in ("label", "no-trip", "correction") and not self.trip_id:
            raise ValueError("it lacks its trip_id")
        needed = _NEEDED_DETAILS.get(self.kind)
        if needed and needed not in self.details:
            raise ValueError(f"a {self.kind} needs details.{needed}")
        check_details(self.details)
        if any(not 0 < a <= b < self.position for a, b in self.details.get("positions", ())):
            raise ValueError("details.positions must be those of earlier entries")
        return self


def as_line(entry: Entry, *, whole: bool) -> bytes:
    line: dict[str, Any] = {"position": entry.position}
    if entry.trip_id:
        line |= {"trip_id": entry.trip_id, "mode": entry.mode}
    if entry.holds_trip:
        line |= {"trip": entry.trip, "ballot": entry.ballot}
    if entry.kind != "label":
        line["kind"] = entry.kind
    if entry.order:
        line["order"] = entry.order
    # The log alone holds no mode shares, so a retraction must not count the trip out of them.
    if details := {name: v for name, v in entry.details.items() if whole or name != "counted"}:
        line["details"] = details
    return orjson.dumps(line, option=orjson.OPT_APPEND_NEWLINE)
