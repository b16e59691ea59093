"""What a model holds beside its log, as exports and saved models have it.

Times are milliseconds, on the clock of the header's `taken_ms`.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Annotated, Any, Literal, NotRequired

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from ensemble.history.history import PastTrip, TripSummary
from ensemble.history.journeys import MOST_JOURNEYS, RECORD, as_journeys, journey_of
from ensemble.history.tours import Leg
from ensemble.labels.share_sums import Cell, Table
from ensemble.log.entries import Entry
from ensemble.log.stored import Day, Order, ShareSum, StoredAnswer, read_entry
from ensemble.trips.short_names import text_of

ID_PREFIX = "id "
"""A saved model has no pseudonyms. It names a traveller by this, and then their id."""
NEVER = -1
"""As an `expires_ms`."""
COUNTERS = re.compile(r"^(duplicate|unknown|corrected|dropped|removed|predicted|delay[_:][\w.]+)$")
"""Those that only count, as against those that say where the log and its leader stand."""
HEX = re.compile(r"^[0-9a-f]{1,64}$")

Count = Annotated[int, Field(ge=0, lt=2**53)]
Sketch = tuple[bool | None, bool | None, float | None, dict[str, float | str]]
"""What a history keeps of a trip, apart from its journey."""
_Expiry = Annotated[int, Field(ge=NEVER, lt=2**53)]
_Id = Annotated[str, Field(min_length=1)]
_Hex = Annotated[str, Field(pattern=HEX.pattern)]
_Single = Annotated[float, Field(ge=-3e38, le=3e38)] | None
_Point = tuple[_Single, _Single, _Single]


class PlainJourney(TypedDict):
    time: float | None
    ends: tuple[_Point, _Point]
    km: _Single
    hour: _Single
    weekday: _Single
    order: NotRequired[Count]
    mode: NotRequired[str]
    mode_rest: NotRequired[Annotated[str, Field(pattern=r"^([0-9a-f]{2}){0,3}$")]]


@dataclass(frozen=True, kw_only=True)
class PendingRecord:
    record: Literal["pending"] = "pending"
    trip_id: _Id
    trip: dict[str, Any]
    ballot: dict[str, Any] | None
    order: Order | None = None
    details: dict[str, Any] = field(default_factory=dict)
    sketch: Sketch | None = None
    journey: PlainJourney | None = None
    predicted_ms: Count
    expires_ms: _Expiry

    def entry(self) -> Entry:
        return read_entry({"position": 0, **vars(self)}, is_pending=True)

    def summary(self) -> TripSummary | None:
        if self.sketch is None:
            return None
        stored = packed_journeys([self.journey | {"order": 0}] if self.journey else [])
        return from_sketch(self.sketch)._replace(journey=journey_of(stored, 0))


@dataclass(frozen=True, kw_only=True)
class MarkRecord:
    record: Literal["mark"] = "mark"
    trip_id: _Id
    mode: str
    position: Order
    corrected: Order | None = None
    answer: StoredAnswer | None = None
    traveller: str | None = None
    expires_ms: _Expiry


@dataclass(frozen=True, kw_only=True)
class TravellerRecord:
    record: Literal["traveller"] = "traveller"
    id_hash: _Hex
    pseudonym: _Id
    history: list[tuple[Order, str, Sketch]] = field(default_factory=list)
    journeys: Annotated[list[PlainJourney], Field(max_length=MOST_JOURNEYS)] = field(
        default_factory=list
    )
    expires_ms: _Expiry


@dataclass(frozen=True, kw_only=True)
class SharesRecord:
    record: Literal["shares"] = "shares"
    day: Day
    by: str
    sums: list[ShareSum]
    changed_ms: Count

    @property
    def table(self) -> Table:
        return Table(self.day, self.by)

    def cells(self) -> dict[Cell, float]:
        return {Cell(group, name, mode): amount for group, name, mode, amount in self.sums}


@dataclass(frozen=True, kw_only=True)
class EndRecord:
    record: Literal["end"] = "end"
    records: Count = 0
    """The lines between the log and this one."""
    learnt: Count
    order: Count
    counters: dict[Annotated[str, Field(pattern=COUNTERS.pattern)], Count]
    confidence: list[Annotated[int, Field(ge=0, le=1_000_001)]]
    origin: _Hex | None


Record = PendingRecord | MarkRecord | TravellerRecord | SharesRecord | EndRecord


def id_digest(traveller_id: str) -> str:
    return sha256(traveller_id.encode(errors="surrogatepass")).hexdigest()[:32]


def id_hash_of(name: str) -> str:
    return id_digest(name.removeprefix(ID_PREFIX))


def as_sketch(summary: TripSummary) -> Sketch:
    return *summary.leg, summary.features


def from_sketch(sketch: Sketch) -> TripSummary:
    return TripSummary(Leg(*sketch[:3]), sketch[3])


def past_trips(history: Iterable[tuple[int, str, Sketch]]) -> list[tuple[int, PastTrip]]:
    """Each with its order."""
    return [(order, PastTrip(mode, from_sketch(sketch))) for order, mode, sketch in history]


def plain_journeys(stored: bytes) -> list[PlainJourney]:
    journeys = []
    for order, time, ends, km, hour, weekday, mode in as_journeys(stored).tolist():
        plain = PlainJourney(time=time, ends=ends.tolist(), km=km, hour=hour, weekday=weekday)
        if order:
            plain |= {"order": int(order), "mode": text_of(mode)}
        # A long mode may have been cut inside a character.
        if rest := mode[len(text_of(mode).encode()) :]:
            plain["mode_rest"] = rest.hex()
        journeys.append(plain)
    return journeys


def packed_journeys(journeys: Iterable[PlainJourney]) -> bytes:
    rows = []
    for each in journeys:
        mode = each.get("mode", "").encode() + bytes.fromhex(each.get("mode_rest", ""))
        where_and_when = each["time"], each["ends"], each["km"], each["hour"], each["weekday"]
        rows.append((each.get("order", 0), *where_and_when, mode))
    return np.array(rows, RECORD).tobytes()  # None becomes NaN.
