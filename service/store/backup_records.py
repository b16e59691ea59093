"""The lines that follow the log in a whole export. Times are milliseconds on Redis's clock."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
import orjson
from pydantic import Field, TypeAdapter

from ensemble.history.journeys import MOST_JOURNEYS, RECORD, as_journeys
from ensemble.labels.share_sums import Cell, Table
from ensemble.log.stored import Day, ShareSum, StoredAnswer, read_entry
from ensemble.trips.short_names import MODE_BYTES, text_of
from service.store import staging
from service.store.backup_lines import Plain
from service.store.travellers import past_trip

COUNTERS = re.compile(r"^(duplicate|unknown|corrected|dropped|removed|predicted|delay[_:][\w.]+)$")
"""Those that only count, as against those that say where the log and its leader stand."""

_Count = Annotated[int, Field(ge=0, lt=2**53)]
_Expiry = Annotated[int, Field(ge=-1, lt=2**53)]
_Position = Annotated[int, Field(ge=1, lt=2**53)]
_Id = Annotated[str, Field(min_length=1)]
_Hex = Annotated[str, Field(pattern=r"^[0-9a-f]{1,64}$")]
_Single = Annotated[float, Field(ge=-3e38, le=3e38)] | None
_Point = tuple[_Single, _Single, _Single]
_Sketch = tuple[bool | None, bool | None, float | None, dict[str, float | str]]
_ORDER_BYTES = RECORD["order"].itemsize


class _Journey(Plain):
    time: float | None
    ends: tuple[_Point, _Point]
    km: _Single
    hour: _Single
    weekday: _Single
    order: _Count = 0
    mode: str = ""
    mode_rest: str = Field(default="", pattern=r"^([0-9a-f]{2}){0,3}$")

    def packed(self) -> bytes:
        mode = self.mode.encode() + bytes.fromhex(self.mode_rest)
        fields = self.order, self.time, self.ends, self.km, self.hour, self.weekday, mode
        return np.array(fields, RECORD).tobytes()  # None becomes NaN.


def plain_journeys(stored: bytes) -> list[dict[str, Any]]:
    journeys = []
    for order, time, ends, km, hour, weekday, mode in as_journeys(stored).tolist():
        plain = {"time": time, "ends": ends.tolist(), "km": km, "hour": hour, "weekday": weekday}
        if order:
            plain |= {"order": int(order), "mode": text_of(mode)}
        # A long mode may have been cut inside a character.
        if rest := mode[len(text_of(mode).encode()) :]:
            plain["mode_rest"] = rest.hex()
        journeys.append(plain)
    return journeys


def plain_sketch(sketch: bytes) -> dict[str, Any]:
    text, _, journey = sketch.partition(b"\n")
    plain = {"sketch": orjson.loads(text)} if text else {}
    if journey:
        (plain["journey"],) = plain_journeys(bytes(_ORDER_BYTES) + journey + bytes(MODE_BYTES))
    return plain


class Restoring:
    """Moves the export's times forward, so that everything has as long left as it had."""

    def __init__(self, taken_ms: int, now_ms: int) -> None:
        self._taken_ms, self._now_ms = taken_ms, now_ms

    def left(self, expires_ms: int) -> int:
        return staging.FOR_EVER if expires_ms == -1 else max(expires_ms - self._taken_ms, 1)

    def moved(self, time_ms: int) -> int:
        return self._now_ms - max(self._taken_ms - time_ms, 0)


class _Pending(Plain):
    record: Literal["pending"]
    trip_id: _Id
    trip: dict[str, Any]
    ballot: dict[str, Any]
    order: _Position | None = None
    details: dict[str, Any] = {}
    sketch: _Sketch | None = None
    journey: _Journey | None = None
    predicted_ms: _Count
    expires_ms: _Expiry

    def writes(self, to: Restoring) -> Iterator[staging.Write]:
        fields = self.model_dump(include={"trip_id", "trip", "ballot", "order", "details"})
        entry = read_entry({"position": 0, **fields}, is_pending=True)
        if " " in (entry.traveller or "") or (self.order and not self.sketch):
            raise ValueError("a traveller's trip needs a pseudonym with no space, and a sketch")
        sketch = orjson.dumps(self.sketch) if self.sketch else b""
        if sketch and self.journey:
            sketch += b"\n" + self.journey.packed()[_ORDER_BYTES:-MODE_BYTES]
        times = to.moved(self.predicted_ms), to.left(self.expires_ms)
        return staging.pending_writes(entry, sketch, *times)


class Mark(Plain):
    record: Literal["mark"]
    trip_id: _Id
    mode: str
    position: _Position
    corrected: _Position | None = None
    answer: StoredAnswer | None = None
    traveller: _Hex | None = None
    expires_ms: _Expiry

    def writes(self, to: Restoring) -> Iterator[staging.Write]:
        fields = self.model_dump(include={"mode", "position", "corrected", "traveller"})
        fields["answer"] = self.answer and orjson.dumps(self.answer)
        yield staging.mark_write(self.trip_id, fields, to.left(self.expires_ms))


class _Traveller(Plain):
    record: Literal["traveller"]
    id_hash: _Hex
    pseudonym: _Hex
    history: list[tuple[_Position, str, _Sketch]] = []
    journeys: list[_Journey] = Field(default=[], max_length=MOST_JOURNEYS)
    expires_ms: _Expiry

    def writes(self, to: Restoring) -> Iterator[staging.Write]:
        labelled = {order: past_trip(mode, sketch) for order, mode, sketch in self.history}
        if len(labelled) < len(self.history):
            raise ValueError("history: two trips have the same order")
        journeys = b"".join(journey.packed() for journey in self.journeys)
        return staging.traveller_writes(
            self.id_hash, self.pseudonym, labelled.items(), journeys, to.left(self.expires_ms)
        )


class _Shares(Plain):
    record: Literal["shares"]
    day: Day
    by: str
    sums: list[ShareSum]
    changed_ms: _Count

    def writes(self, to: Restoring) -> Iterator[staging.Write]:
        cells = {Cell(group, name, mode): amount for group, name, mode, amount in self.sums}
        return staging.share_writes(Table(self.day, self.by), cells, to.moved(self.changed_ms))


class End(Plain):
    record: Literal["end"]
    records: _Count
    """The lines between the log and this one."""
    learnt: _Count
    order: _Count
    counters: dict[Annotated[str, Field(pattern=COUNTERS.pattern)], _Count]
    confidence: list[Annotated[int, Field(ge=0, le=1_000_001)]]
    origin: _Hex | None

    def writes(self, to: Restoring) -> Iterator[staging.Write]:
        yield from staging.confidence_writes(self.confidence)
        if self.origin:
            yield "origin", staging.FOR_EVER, "SET", [self.origin]


_Record = _Pending | Mark | _Traveller | _Shares | End
RECORDS: TypeAdapter[_Record] = TypeAdapter(Annotated[_Record, Field(discriminator="record")])
