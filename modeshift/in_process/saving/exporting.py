"""A model in this process as an export, and back. It has no clock, so nothing in it expires."""

from collections.abc import Iterator

import orjson

from ensemble.history import journeys
from ensemble.history.in_memory import PendingHistoryEntry
from ensemble.log import records
from ensemble.log.entries import Entry
from ensemble.log.export import Export, Header
from ensemble.log.records import NEVER
from ensemble.log.summary import write_summary
from modeshift.in_process.state import ModelState
from modeshift.in_process.trips import Mark, Pending


def as_export(state: ModelState) -> Export:
    header = Header.model_construct(
        modeshift="label-log",
        first=state.log.first,
        last=state.log.last,
        edits_before=state.log.edits_trimmed,
        taken_ms=state.trips.pending_count,
        summary=orjson.loads(write_summary(state.engine.schema, state.engine.ledger)),
    )
    return Export(header, iter(state.log), _records(state))


def _records(state: ModelState) -> Iterator[records.Record]:
    # A millisecond apart, so that a service too drops the oldest first.
    yield from (_pending_record(*each, at_ms) for at_ms, each in enumerate(state.trips.pending()))
    for trip_id, mark in state.trips.marks():
        fields = mark._replace(answer=mark.answer and orjson.loads(mark.answer))._asdict()
        yield records.MarkRecord(trip_id=trip_id, expires_ms=NEVER, **fields)
    for traveller in state.history:
        labelled = state.history.labelled(traveller)
        yield records.TravellerRecord(
            id_hash=records.id_hash_of(traveller),
            pseudonym=traveller,
            history=[(at, past.mode, records.as_sketch(past.summary)) for at, past in labelled],
            journeys=records.plain_journeys(state.history.journeys(traveller)),
            expires_ms=NEVER,
        )
    for (day, by), cells in state.sums.items():
        sums = [(*cell, amount) for cell, amount in cells.items()]
        yield records.SharesRecord(day=day, by=by, sums=sums, changed_ms=0)
    yield records.EndRecord(
        learnt=state.log.last,
        order=state.history.last_order,
        counters={},
        confidence=list(state.confidence.latest),
        origin=None,
    )


def _pending_record(
    entry: Entry, place: PendingHistoryEntry | None, at_ms: int
) -> records.PendingRecord:
    journey = place.summary.journey if place else None
    return records.PendingRecord(
        trip_id=entry.trip_id,
        trip={**entry.trip},
        ballot=entry.ballot,
        details={**entry.details},
        order=place.order if place else None,
        sketch=records.as_sketch(place.summary) if place else None,
        journey=records.plain_journeys(journeys.record(0, journey))[0] if journey else None,
        predicted_ms=at_ms,
        expires_ms=NEVER,
    )


def fill(state: ModelState, export: Export) -> None:
    """All but the engine, which learns nothing here."""
    for entry in export.entries:
        state.log.append(entry)
    for each in export.records:
        match each:
            case records.PendingRecord():
                entry, summary, place = each.entry(), each.summary(), None
                if entry.traveller and entry.order and summary:
                    place = PendingHistoryEntry(entry.traveller, entry.order, summary)
                state.trips.keep(Pending(entry, place))
            case records.MarkRecord():
                answer = orjson.dumps(each.answer) if each.answer else None
                mark = Mark(each.mode, each.position, each.traveller, each.corrected, answer)
                state.trips.mark(each.trip_id, mark)
            case records.TravellerRecord():
                stored = records.packed_journeys(each.journeys)
                state.history.restore(each.pseudonym, records.past_trips(each.history), stored)
            case records.SharesRecord():
                state.sums[each.table] = each.cells()
            case records.EndRecord():
                state.history.last_order = each.order
                state.confidence.latest.extend(each.confidence)
