"""The commands that put an export's records into Redis."""

from collections.abc import Iterator, Sequence

import orjson

from ensemble.log.records import (
    NEVER,
    EndRecord,
    MarkRecord,
    PendingRecord,
    Record,
    SharesRecord,
    TravellerRecord,
    packed_journeys,
    past_trips,
)
from service.store.label_log import Argument
from service.store.pending import pack
from service.store.shares import cell_field
from service.store.travellers import history_member, sketch_of

_FOR_EVER = 0
_MOST_ARGUMENTS = 1000  # Lua unpacks only so many.

Write = tuple[str, int, str, Sequence[Argument]]
"""A key's name, the milliseconds for which it lasts, a command and its arguments."""


class Restoring:
    """Moves the export's times forward, so that everything has as long left as it had."""

    def __init__(self, taken_ms: int, now_ms: int) -> None:
        self._taken_ms, self._now_ms = taken_ms, now_ms

    def writes(self, record: Record) -> Iterator[Write]:
        match record:
            case PendingRecord():
                entry = record.entry()
                lead = f"{entry.traveller or ''} {entry.order or ''} ".encode()
                value = lead + pack(entry, sketch_of(record.summary()))
                yield f"pending:{entry.trip_id}", self._left(record.expires_ms), "SET", [value]
                at_ms = self._moved(record.predicted_ms)
                yield "pending", _FOR_EVER, "ZADD", [at_ms, entry.trip_id]
            case MarkRecord():
                yield f"trip:{record.trip_id}", self._left(record.expires_ms), "HSET", _flat(record)
            case TravellerRecord():
                yield from _traveller_writes(record, self._left(record.expires_ms))
            case SharesRecord():
                name = f"{record.day}:{record.by}"
                yield "shares", _FOR_EVER, "ZADD", [self._moved(record.changed_ms), name]
                for cell, amount in record.cells().items():
                    yield f"shares:{name}", _FOR_EVER, "HSET", [cell_field(cell), repr(amount)]
            case EndRecord():
                for millionths in record.confidence:
                    yield "confidence", _FOR_EVER, "LPUSH", [millionths]
                if record.origin:
                    yield "origin", _FOR_EVER, "SET", [record.origin]

    def _left(self, expires_ms: int) -> int:
        return _FOR_EVER if expires_ms == NEVER else max(expires_ms - self._taken_ms, 1)

    def _moved(self, time_ms: int) -> int:
        return self._now_ms - max(self._taken_ms - time_ms, 0)


def _flat(mark: MarkRecord) -> list[Argument]:
    fields = {name: getattr(mark, name) for name in ("mode", "position", "corrected", "traveller")}
    fields["answer"] = mark.answer and orjson.dumps(mark.answer)
    return [each for name, value in fields.items() if value is not None for each in (name, value)]


def _traveller_writes(record: TravellerRecord, keep_ms: int) -> Iterator[Write]:
    yield f"traveller:{record.id_hash}", keep_ms, "SET", [record.pseudonym]
    members: list[Argument] = ["+inf", ""]
    for order, past in past_trips(record.history):
        members += order, history_member(order, past)
    for at in range(0, len(members), _MOST_ARGUMENTS):
        yield f"history:{record.pseudonym}", keep_ms, "ZADD", members[at : at + _MOST_ARGUMENTS]
    if record.journeys:
        yield f"journeys:{record.pseudonym}", keep_ms, "SET", [packed_journeys(record.journeys)]
