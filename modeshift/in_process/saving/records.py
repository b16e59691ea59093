"""The lines of a saved model: how each is written, and how it is checked as it is read."""

from base64 import b64decode, b64encode
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal

import orjson
from pydantic import BaseModel, ConfigDict, Field

from ensemble.history.history import PastTrip, TripSummary
from ensemble.history.in_memory import PendingHistoryEntry
from ensemble.history.journeys import RECORD, journey_of, record
from ensemble.history.tours import Leg
from ensemble.labels.share_sums import Cell, Table
from ensemble.log.stored import Day, ShareSum, as_plain, read_entry
from ensemble.log.summary import Summary
from modeshift.in_process.state import ModelState
from modeshift.in_process.trips import Mark, Pending

_Count = Annotated[int, Field(ge=0, lt=2**53)]
_Sketch = tuple[bool | None, bool | None, float | None, dict[str, float | str]]


class _Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class Header(_Record):
    modeshift: Literal["model"]
    format: int
    configuration: dict[str, dict[str, Any]]
    had_joins: bool
    trimmed: _Count
    edits_trimmed: _Count
    position: _Count
    last_order: _Count
    last_number: _Count
    confidence: list[Annotated[int, Field(ge=0, le=1_000_001)]]
    summary: Summary


class _Traveller(_Record):
    traveller: str
    trips: list[tuple[_Count, str, _Sketch]]
    journeys: str


class _Place(_Record):
    order: _Count
    sketch: _Sketch
    journey: str


class _Pending(_Record):
    entry: dict[str, Any]
    place: _Place | None


class _Mark(_Record):
    trip_id: str
    mode: str
    position: _Count
    traveller: str | None = None


class _Sums(_Record):
    day: Day
    by: str
    cells: list[ShareSum]


def _write_log(state: ModelState) -> Iterator[object]:
    return map(as_plain, state.log)


def _read_entry(line: bytes, state: ModelState) -> None:
    entry = read_entry(orjson.loads(line))
    if entry.position != state.log.last + 1:
        raise ValueError(f"expected entry {state.log.last + 1}, not {entry.position}")
    if entry.kind in ("retraction", "erasure"):
        raise ValueError(f"kind: a {entry.kind} is carried out before a model is saved")
    state.log.append(entry)


def _write_travellers(state: ModelState) -> Iterator[object]:
    for traveller in state.history:
        labelled = state.history.labelled(traveller)
        yield {
            "traveller": traveller,
            "trips": [(order, past.mode, _sketch(past.summary)) for order, past in labelled],
            "journeys": b64encode(state.history.journeys(traveller)).decode(),
        }


def _read_traveller(line: bytes, state: ModelState) -> None:
    saved = _Traveller.model_validate_json(line)
    labelled = [(order, PastTrip(mode, _summary(sketch))) for order, mode, sketch in saved.trips]
    state.history.restore(saved.traveller, labelled, _journeys(saved.journeys))


def _write_pending(state: ModelState) -> Iterator[object]:
    for entry, place in state.trips.pending():
        if place is None:
            yield {"entry": entry, "place": None}
            continue
        journey = place.summary.journey
        text = b64encode(record(place.order, journey)).decode() if journey else ""
        saved = {"order": place.order, "sketch": _sketch(place.summary), "journey": text}
        yield {"entry": entry, "place": saved}


def _read_pending(line: bytes, state: ModelState) -> None:
    saved, place = _Pending.model_validate_json(line), None
    entry = read_entry(saved.entry, is_pending=True)
    if saved.place is not None and entry.traveller:
        journey = journey_of(_journeys(saved.place.journey), saved.place.order)
        summary = _summary(saved.place.sketch)._replace(journey=journey)
        place = PendingHistoryEntry(entry.traveller, saved.place.order, summary)
    state.trips.keep(Pending(entry, place))


def _write_marks(state: ModelState) -> Iterator[object]:
    return ({"trip_id": trip_id, **mark._asdict()} for trip_id, mark in state.trips.marks())


def _read_mark(line: bytes, state: ModelState) -> None:
    saved = _Mark.model_validate_json(line)
    if not 0 < saved.position <= state.log.last:
        raise ValueError(f"the log has no entry {saved.position}")
    state.trips.mark(saved.trip_id, Mark(saved.mode, saved.position, saved.traveller))


def _write_sums(state: ModelState) -> Iterator[object]:
    for table, cells in state.sums.items():
        yield {**table._asdict(), "cells": [(*cell, amount) for cell, amount in cells.items()]}


def _read_sums(line: bytes, state: ModelState) -> None:
    saved = _Sums.model_validate_json(line)
    state.sums[Table(saved.day, saved.by)] = {Cell(*cell[:3]): cell[3] for cell in saved.cells}


def _sketch(summary: TripSummary) -> _Sketch:
    return *summary.leg, summary.features


def _summary(sketch: _Sketch) -> TripSummary:
    return TripSummary(Leg(*sketch[:3]), sketch[3])


def _journeys(text: str) -> bytes:
    if len(records := b64decode(text, validate=True)) % RECORD.itemsize:
        raise ValueError("a journey is cut short")
    return records


_Writer = Callable[[ModelState], Iterator[object]]
_Reader = Callable[[bytes, ModelState], None]
PARTS: dict[str, tuple[_Writer, _Reader]] = {
    "log.jsonl": (_write_log, _read_entry),
    "travellers.jsonl": (_write_travellers, _read_traveller),
    "pending.jsonl": (_write_pending, _read_pending),
    "marks.jsonl": (_write_marks, _read_mark),
    "shares.jsonl": (_write_sums, _read_sums),
}
