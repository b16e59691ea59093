"""Checking an entry that comes from a store, an export or a saved model.

It is taken as it stands, whatever today's configuration would make of a new trip. Only its form is
checked, so whatever a release has accepted is read again.
"""

import re
from typing import Annotated, Any, Required

from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from ensemble.labels.share_sums import LOTS, TRAVELLER_KEYS
from ensemble.log.entries import Details, Entry, Kind
from ensemble.trips.places import DISTANCE
from ensemble.trips.validation import HISTORY_PREFIX, LARGEST_WEIGHT
from ensemble.trips.values import LARGEST_NUMBER

_NEEDED_DETAILS = {"correction": "corrects", "retraction": "positions", "erasure": "traveller"}
_DAY = r"^([0-9]{4}-[0-9]{2}-[0-9]{2})?$"
# Format 2 derived numbers of up to twenty times the largest that can be sent.
_LARGEST_STORED = 100 * LARGEST_NUMBER
# No draw falls below this.
_SMALLEST_CHANCE = 2.0**-49

Day = Annotated[str, Field(pattern=_DAY)]
Probability = Annotated[float, Field(ge=0, le=1.000001)]
Order = Annotated[int, Field(ge=1, lt=2**53)]
_Number = Annotated[float, Field(ge=-_LARGEST_STORED, le=_LARGEST_STORED)]
_Values = dict[str, _Number | str | bool | None]


def _whole_if_digit(row: tuple[str, str, str | None, float]) -> tuple[str, str, str | None, float]:
    _, name, _, amount = row
    is_digit = re.fullmatch(r"held|pooled|dropped_until|\w+\^-?[0-9]", name)
    if not isinstance(amount, int) if is_digit else "^" in name:
        raise ValueError("a digit of a sum must be a whole number, and have a power from -9 to 9")
    return row


ShareSum = Annotated[
    tuple[str, str, str | None, Annotated[int, Field(gt=-(2**63), lt=2**63)] | float],
    AfterValidator(_whole_if_digit),
]
"""A cell of a day's table, and what it holds."""


class _Trip(TypedDict, total=False):
    features: Required[_Values]
    time: _Number
    available: list[str]
    weight: Annotated[float, Field(ge=0, le=LARGEST_WEIGHT)]
    derived: _Values
    cells: Annotated[list[str], Field(min_length=2, max_length=2)]
    wrong_clock: bool
    history: _Values
    traveller: str


class StoredAnswer(TypedDict):
    mode: str | None
    probabilities: dict[str, Probability]
    labels_seen: int


class _Ballot(StoredAnswer):
    modes: list[str]
    votes: dict[str, list[Probability]]
    failures: dict[str, str]


@with_config(ConfigDict(allow_inf_nan=False))
class _Entry(TypedDict, total=False):
    position: Required[int]
    trip_id: str
    mode: str
    trip: _Trip
    ballot: _Ballot | None
    kind: Kind
    order: Order | None
    details: Details


_READER = TypeAdapter(_Entry)


def read_entry(plain: Any, *, is_pending: bool = False) -> Entry:
    """From what JSON has of it. Raises `ValueError`, which `fault_of` puts in words."""
    fields: dict[str, Any] = {**_READER.validate_python(plain)}
    entry = Entry(**fields)
    if (entry.holds_trip or entry.kind == "correction") and not entry.trip_id:
        raise ValueError("it lacks its trip_id")
    if entry.kind in ("label", "correction") and not (is_pending or entry.mode.strip()):
        raise ValueError("it lacks its mode")
    if entry.holds_trip and "trip" not in fields:
        raise ValueError("it lacks its trip")
    if is_pending and entry.ballot is None:
        raise ValueError("it lacks its ballot")
    if (ballot := entry.ballot) and {*map(len, ballot["votes"].values())} - {len(ballot["modes"])}:
        raise ValueError("ballot: a vote does not match the modes")
    _check_trip(entry)
    _check_details(entry)
    return entry


def fault_of(error: ValueError) -> str:
    """It names a field, and quotes no value."""
    if not isinstance(error, ValidationError):
        return str(error)
    fault = error.errors()[0]
    field = ".".join(map(str, fault["loc"]))[:200]
    return f"{field}: {fault['msg']}".lstrip(": ")


def _check_trip(entry: Entry) -> None:
    trip = entry.trip
    if "cells" in trip and "derived" not in trip:
        raise ValueError("trip.cells needs trip.derived")
    if isinstance(km := trip.get("derived", {}).get(DISTANCE), float) and km < 0:
        raise ValueError(f"trip.derived.{DISTANCE} must be 0 or more")
    if not all(name.startswith(HISTORY_PREFIX) for name in trip.get("history", ())):
        raise ValueError(f"trip.history must have names that begin {HISTORY_PREFIX!r}")


def _check_details(entry: Entry) -> None:
    details = entry.details
    if (needed := _NEEDED_DETAILS.get(entry.kind)) and needed not in details:
        raise ValueError(f"a {entry.kind} needs details.{needed}")
    chance, asked = entry.request
    if not _SMALLEST_CHANCE * asked <= chance <= 1:
        raise ValueError("details.chance must be over 0 and at most 1")
    if any(not 0 < first <= last < entry.position for first, last in details.get("positions", ())):
        raise ValueError("details.positions must be those of earlier entries")
    if counted := details.get("counted"):
        if not re.fullmatch(_DAY, counted["day"]):
            raise ValueError("details.counted.day must be a date, or empty")
        if not (
            0 <= counted.get("lot", 0) < LOTS and 0 <= counted.get("traveller", 0) < TRAVELLER_KEYS
        ):
            raise ValueError("details.counted has a lot or a traveller that is out of range")
        amounts = [counted.get("weight", 0), counted.get("km", 0)]
        amounts += counted.get("probabilities", {}).values()
        if not all(0 <= amount <= LARGEST_WEIGHT for amount in amounts):
            raise ValueError("details.counted has an amount that is out of range")


def as_plain(entry: Entry) -> dict[str, Any]:
    """Without the fields that are empty."""
    plain: dict[str, Any] = {"position": entry.position}
    if entry.trip_id:
        plain |= {"trip_id": entry.trip_id, "mode": entry.mode}
    if entry.holds_trip:
        plain |= {"trip": entry.trip, "ballot": entry.ballot}
    if entry.kind != "label":
        plain["kind"] = entry.kind
    if entry.order:
        plain["order"] = entry.order
    if entry.details:
        plain["details"] = entry.details
    return plain
