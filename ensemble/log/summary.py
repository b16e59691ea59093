"""The stored summary: a model's schema and ledger, as JSON that outlives any snapshot.

The keys below are the stored format, whatever the ledger calls its fields. Never rename one. A key
that is added must be `NotRequired`, and get its default in `ledger_of`.
"""

from typing import Annotated, NotRequired, cast

import orjson
from pydantic import (
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    TypeAdapter,
    ValidationError,
    with_config,
)
from typing_extensions import TypedDict

from ensemble.scores.events import Event
from ensemble.scores.ledger import Ledger, MemberRecord
from ensemble.scores.scores import Scores
from ensemble.trips.schema import Schema
from ensemble.trips.values import Kind


class UnusableSummary(Exception):
    """The message says why, to follow the words "the stored summary"."""


class _Feature(TypedDict):
    name: str
    kind: Kind
    categories: list[str]
    unit: NotRequired[str | None]
    is_guess: NotRequired[bool]


class _Schema(TypedDict):
    modes: list[str]
    features: list[_Feature]


_Bin = Annotated[list[float], Field(min_length=3, max_length=3)]


class _Scores(TypedDict):
    confusion: dict[str, Annotated[dict[str, PositiveInt | PositiveFloat], Field(min_length=1)]]
    expected: dict[str, float]
    loss: float
    bins: Annotated[list[_Bin], Field(min_length=15, max_length=15)]


class _Member(TypedDict):
    detections: int
    detections_by_kind: dict[str, int]
    fits: int
    replacements: int
    rejections: int
    failures: int
    last_failure: str | None


class _Event(TypedDict):
    """Its other keys are kept unchecked, so that a new type of event spoils no summary."""

    id: int
    type: str
    at: int


class _Point(TypedDict):
    at: int
    date: NotRequired[str]
    macro_f1: float
    accuracy: float
    members: dict[str, float]


class _Ledger(TypedDict):
    labels: NonNegativeInt
    edits: NotRequired[NonNegativeInt]
    scores: _Scores
    weighted: NotRequired[_Scores]
    by_traveller: NotRequired[dict[str, _Scores]]
    members: dict[str, _Member]
    events: list[_Event]
    events_ever: int
    alarms: dict[str, int]
    predicted_checked: int
    timeline: list[_Point]
    values_left_out: int
    entries_set_aside: NotRequired[NonNegativeInt]
    day: NotRequired[str]


@with_config(ConfigDict(extra="allow", allow_inf_nan=False))
class Summary(TypedDict):
    schema: _Schema
    ledger: _Ledger


_READER = TypeAdapter(Summary)


def read_summary(text: bytes) -> Summary:
    try:
        return _READER.validate_json(text)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or "its text"
        raise UnusableSummary(f"cannot be read ({place}: {fault['msg']})") from None


def write_summary(schema: Schema, ledger: Ledger) -> bytes:
    stored: _Ledger = {
        "labels": ledger.labels,
        "scores": _stored_scores(ledger.scores),
        "members": {name: _stored_member(record) for name, record in ledger.members.items()},
        "events": cast(list[_Event], ledger.events),
        "events_ever": ledger.events_ever,
        "alarms": ledger.alarms,
        "predicted_checked": ledger.predicted_checked,
        "timeline": ledger.timeline,
        "values_left_out": ledger.values_left_out,
    }
    if ledger.edits:
        stored["edits"] = ledger.edits
    if ledger.entries_set_aside:
        stored["entries_set_aside"] = ledger.entries_set_aside
    if ledger.day:
        stored["day"] = ledger.day
    if ledger.by_traveller:
        stored["by_traveller"] = {k: _stored_scores(v) for k, v in ledger.by_traveller.items()}
    if ledger.weighted is not None:
        stored["weighted"] = _stored_scores(ledger.weighted)
    return orjson.dumps({"schema": schema.to_plain(), "ledger": stored})


def ledger_of(summary: Summary) -> Ledger:
    stored = summary["ledger"]
    return Ledger(
        labels=stored["labels"],
        edits=stored.get("edits", 0),
        scores=_scores(stored["scores"]),
        weighted=_scores(stored["weighted"]) if "weighted" in stored else None,
        by_traveller={k: _scores(v) for k, v in stored.get("by_traveller", {}).items()},
        members={name: _member_record(member) for name, member in stored["members"].items()},
        events=cast(list[Event], stored["events"]),
        events_ever=stored["events_ever"],
        alarms=stored["alarms"],
        predicted_checked=stored["predicted_checked"],
        timeline=stored["timeline"],
        values_left_out=stored["values_left_out"],
        entries_set_aside=stored.get("entries_set_aside", 0),
        day=stored.get("day"),
    )


def _stored_scores(scores: Scores) -> _Scores:
    return {
        "confusion": scores.confusion,
        "expected": scores.expected,
        "loss": scores.loss,
        "bins": scores.bins,
    }


def _scores(stored: _Scores) -> Scores:
    return Scores(stored["confusion"], stored["expected"], stored["loss"], stored["bins"])


def _stored_member(record: MemberRecord) -> _Member:
    return {
        "detections": record.detections,
        "detections_by_kind": record.detections_by_kind,
        "fits": record.fits,
        "replacements": record.replacements,
        "rejections": record.rejections,
        "failures": record.failures,
        "last_failure": record.last_failure,
    }


def _member_record(stored: _Member) -> MemberRecord:
    return MemberRecord(
        detections=stored["detections"],
        detections_by_kind=stored["detections_by_kind"],
        fits=stored["fits"],
        replacements=stored["replacements"],
        rejections=stored["rejections"],
        failures=stored["failures"],
        last_failure=stored["last_failure"],
    )
