"""A model's log as JSON Lines: a header, then an entry a line."""

import logging
import secrets
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Annotated, Any, Literal, Self

import orjson
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ensemble.data.settings import SchemaSettings
from ensemble.data.validation import TripValidator
from ensemble.data.values import code_key
from ensemble.errors import TripError
from ensemble.log.entries import Details, Entry, Kind
from ensemble.log.rebuild import Removals
from service.errors import StoreError
from service.store.connection import FORMAT, ModelKeys, take_format
from service.store.label_log import Argument, LabelLog, with_positions
from service.store.removals import RemovalStore
from service.store.summary import Summary, UnusableSummary, ledger_of

logger = logging.getLogger(__name__)

_BLOCK = 500
_NEEDED_DETAILS = {"correction": "corrects", "retraction": "positions", "erasure": "traveller"}

Probability = Annotated[float, Field(ge=0, le=1.000001)]


class _Plain(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Header(_Plain):
    modeshift: Literal["label-log"]
    first: int = Field(ge=1)
    last: int = Field(ge=0)
    edits_before: int = Field(default=0, ge=0)
    summary: Summary | None


class _Ballot(_Plain):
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


class Line(_Plain):
    position: int
    trip_id: str = ""
    mode: str = ""
    trip: dict[str, Any] = {}
    ballot: _Ballot | None = None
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
        if not 0 < self.details.get("chance", 1) <= 1:
            raise ValueError("details.chance must be over 0 and at most 1")
        if any(not 0 < a <= b < self.position for a, b in self.details.get("positions", ())):
            raise ValueError("details.positions must be those of earlier entries")
        return self


async def export_lines(keys: ModelKeys) -> AsyncIterator[bytes]:
    """The log up to its last entry of this moment. The service may keep running.

    Erased travellers are left out, also if the rebuild that removes them is still to come.
    """
    log = LabelLog(keys)
    before = await log.counts()
    erased = Removals()
    erased.travellers = (await RemovalStore(keys).due()).travellers
    try:
        summary = None if erased.travellers else await log.summary()
    except UnusableSummary as error:
        logger.warning("the export lacks scores and events, since the stored summary %s", error)
        summary = None
    position = await log.first_position() - 1
    last = (await log.counts())["accepted"]
    header = {"modeshift": "label-log", "format": FORMAT, "model": keys.model}
    span = {
        "first": position + 1,
        "last": last,
        "edits_before": await log.edits_before(position + 1),
    }
    yield orjson.dumps({**header, **span, "summary": summary}) + b"\n"
    while position < last:
        entries = await log.read(position, min(_BLOCK, last - position))
        if not entries or entries[0].position != position + 1:
            raise StoreError("the log was trimmed while it was being read; export it again")
        if (await log.counts())["removals_done"] != before["removals_done"]:
            raise StoreError("the log was rebuilt while it was being read; export it again")
        kept = (Entry(e.position, kind="removed") if erased.takes(e) else e for e in entries)
        yield b"".join(map(_as_line, kept))
        position = entries[-1].position


def _as_line(entry: Entry) -> bytes:
    line: dict[str, Any] = {"position": entry.position}
    if entry.trip_id:
        line |= {"trip_id": entry.trip_id, "mode": entry.mode}
    if entry.holds_trip:
        line |= {"trip": entry.trip, "ballot": entry.ballot}
    if entry.kind != "label":
        line["kind"] = entry.kind
    if entry.order:
        line["order"] = entry.order
    # An export holds no mode shares, so a later retraction must not count the trip out of them.
    if details := {name: value for name, value in entry.details.items() if name != "counted"}:
        line["details"] = details
    return orjson.dumps(line, option=orjson.OPT_APPEND_NEWLINE)


async def import_lines(
    keys: ModelKeys, lines: Iterable[bytes], schema: SchemaSettings, window_ms: int
) -> int:
    """Put a whole export in place of an empty model, or change nothing. Returns its entries."""
    not_empty = StoreError(
        f"model {keys.model!r} already has labels; import into a new --data-dir or --model"
    )
    if (await LabelLog(keys).counts())["accepted"]:
        raise not_empty
    lines = (line for line in lines if line.strip())
    header = _read_header(next(lines, b""))
    entries = _read_entries(lines, header, schema)
    staged = f"import:{secrets.token_hex(8)}"
    edits, last_removal, last_order = header.edits_before, 0, 0
    try:
        while block := list(islice(entries, _BLOCK)):
            await keys.run("stage", staged, *with_positions(block))
            for entry in block:
                edits += entry.kind != "label"
                last_order = max(last_order, entry.order or 0)
                if entry.kind in ("retraction", "erasure"):
                    last_removal = entry.position
        summary = orjson.dumps(header.summary) if header.summary else ""
        counts = edits, last_removal, last_order
        await take_format(keys.client)
        if not await keys.run("adopt", staged, header.first, header.last, summary, *counts):
            raise not_empty
    finally:
        await keys.client.delete(keys(staged))
    await _mark_as_labelled(keys, header, window_ms)
    return header.last - header.first + 1


def _read_header(line: bytes) -> _Header:
    try:
        plain = orjson.loads(line)
        if (
            isinstance(plain, dict)
            and plain.get("modeshift")
            and plain.get("format") not in range(1, FORMAT + 1)
        ):
            raise StoreError(f"the export has format {plain.get('format')}; upgrade modeshift")
        header = _Header.model_validate(plain)
    except ValueError:
        raise StoreError("line 1 is not the header that `modeshift export` writes") from None
    if header.summary and ledger_of(header.summary).position > header.last:
        raise StoreError("line 1: the counts are ahead of the log")
    return header


def _read_entries(
    lines: Iterator[bytes], header: _Header, schema: SchemaSettings
) -> Iterator[Entry]:
    # What an older configuration let in stays in, so only the limits apply.
    undeclared: dict[str, Any] = {"features": {}, "aliases": {}}
    undeclared |= dict.fromkeys(("modes", "missing", "missing_modes", "not_trips"), ())
    validator = TripValidator(schema.model_copy(update=undeclared))
    position = header.first - 1
    for number, text in enumerate(lines, 2):
        try:
            line = Line.model_validate_json(text)
            entry = _as_entry(line, validator)
        except ValidationError as error:
            fault = error.errors()[0]
            place = ".".join(map(str, fault["loc"])) or "the line"
            raise StoreError(f"line {number}: {place}: {fault['msg']}") from None
        except TripError as error:
            raise StoreError(f"line {number}: {error}") from None
        position += 1
        if line.position != position:
            raise StoreError(f"line {number}: expected entry {position}, not {line.position}")
        yield entry
    if position != header.last:
        raise StoreError(f"the export ends at entry {position} of {header.last}; it was cut short")


def _as_entry(line: Line, validator: TripValidator) -> Entry:
    line.details.pop("counted", None)
    mode = validator.mode(line.mode) if line.kind in ("label", "correction") else ""
    entry = Entry(
        line.position, line.trip_id, mode, kind=line.kind, order=line.order, details=line.details
    )
    if not entry.holds_trip:
        return entry
    ballot = line.ballot and line.ballot.model_dump()
    return replace(entry, trip=validator.stored_trip(line.trip), ballot=ballot or None)


async def _mark_as_labelled(keys: ModelKeys, header: _Header, window_ms: int) -> None:
    """So that a trip which is sent again after the restore is still a duplicate."""
    going = await RemovalStore(keys).due()
    async for entries in LabelLog(keys).blocks(header.first - 1, header.last):
        marks: list[Argument] = []
        for entry in entries:
            if entry.trip_id and not going.takes(entry):
                position = entry.position if entry.holds_trip else ""
                marks += entry.trip_id, code_key(entry.mode), position
        await keys.run("mark", window_ms, *marks)
