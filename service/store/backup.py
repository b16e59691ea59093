"""A model's log as JSON Lines: a header, then an entry a line."""

import logging
import secrets
from collections.abc import AsyncIterator, Iterable, Iterator
from itertools import islice
from typing import Annotated, Any, Literal, Self

import orjson
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ensemble.data.settings import SchemaSettings
from ensemble.data.validation import TripValidator
from ensemble.data.values import code_key
from ensemble.errors import TripError
from ensemble.voting.ballot import Ballot
from service.errors import StoreError
from service.store.connection import FORMAT, ModelKeys
from service.store.label_log import Entry, LabelLog
from service.store.summary import Summary, UnusableSummary

logger = logging.getLogger(__name__)

_BLOCK = 500

Probability = Annotated[float, Field(ge=0, le=1.000001)]


class _Plain(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Header(_Plain):
    modeshift: Literal["label-log"]
    first: int = Field(ge=1)
    last: int = Field(ge=0)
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


class _Line(_Plain):
    position: int
    trip_id: str = Field(min_length=1)
    mode: str
    trip: dict[str, Any]
    ballot: _Ballot | None


async def export_lines(keys: ModelKeys) -> AsyncIterator[bytes]:
    """The log up to its last entry of this moment. The service may keep running."""
    log = LabelLog(keys)
    try:
        summary = await log.summary()
    except UnusableSummary as error:
        logger.warning("the export lacks scores and events, since the stored summary %s", error)
        summary = None
    position = await log.first_position() - 1
    last = (await log.counts())["accepted"]
    header = {"modeshift": "label-log", "format": FORMAT, "model": keys.model}
    yield orjson.dumps({**header, "first": position + 1, "last": last, "summary": summary}) + b"\n"
    while position < last:
        entries = await log.read(position, min(_BLOCK, last - position))
        if not entries or entries[0].position != position + 1:
            raise StoreError("the log was trimmed while it was being read; export it again")
        yield b"".join(orjson.dumps(entry, option=orjson.OPT_APPEND_NEWLINE) for entry in entries)
        position = entries[-1].position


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
    modes: dict[str, str] = {}
    try:
        while block := list(islice(entries, _BLOCK)):
            modes |= {code_key(entry.mode): entry.mode for entry in block}
            await keys.run("stage", staged, *(field for e in block for field in _stream_fields(e)))
        if len(modes) > schema.max_modes:
            raise StoreError(f"the export has {len(modes)} modes; raise schema.max_modes")
        summary = orjson.dumps(header.summary) if header.summary else ""
        spellings = (word for pair in modes.items() for word in pair)
        if not await keys.run("adopt", staged, header.first, header.last, summary, *spellings):
            raise not_empty
    finally:
        await keys.client.delete(keys(staged))
    await _mark_as_labelled(keys, header, window_ms)
    return header.last - header.first + 1


def _read_header(line: bytes) -> _Header:
    try:
        plain = orjson.loads(line)
        if isinstance(plain, dict) and plain.get("modeshift") and plain.get("format") != FORMAT:
            raise StoreError(f"the export has format {plain.get('format')}; upgrade modeshift")
        header = _Header.model_validate(plain)
    except ValueError:
        raise StoreError("line 1 is not the header that `modeshift export` writes") from None
    if header.summary and header.summary["ledger"]["labels"] > header.last:
        raise StoreError("line 1: the counts are ahead of the log")
    return header


def _read_entries(
    lines: Iterator[bytes], header: _Header, schema: SchemaSettings
) -> Iterator[Entry]:
    # What an older configuration let in stays in, so only the limits apply.
    undeclared: dict[str, Any] = {"features": {}, "modes": (), "missing": (), "missing_modes": ()}
    validator = TripValidator(schema.model_copy(update=undeclared))
    position = header.first - 1
    for number, text in enumerate(lines, 2):
        try:
            line = _Line.model_validate_json(text)
            trip, mode = validator.stored_trip(line.trip), validator.mode(line.mode)
        except ValidationError as error:
            fault = error.errors()[0]
            place = ".".join(map(str, fault["loc"])) or "the line"
            raise StoreError(f"line {number}: {place}: {fault['msg']}") from None
        except TripError as error:
            raise StoreError(f"line {number}: {error}") from None
        position += 1
        if line.position != position:
            raise StoreError(f"line {number}: expected entry {position}, not {line.position}")
        yield Entry(
            position, line.trip_id, mode, trip, line.model_dump(include={"ballot"})["ballot"]
        )
    if position != header.last:
        raise StoreError(f"the export ends at entry {position} of {header.last}; it was cut short")


def _stream_fields(entry: Entry) -> tuple[int, str, str, bytes, bytes]:
    ballot = b"" if entry.ballot is None else orjson.dumps(entry.ballot)
    return entry.position, entry.trip_id, entry.mode, orjson.dumps(entry.trip), ballot


async def _mark_as_labelled(keys: ModelKeys, header: _Header, window_ms: int) -> None:
    """So that a trip which is sent again after the restore is still a duplicate."""
    position = header.first - 1
    while position < header.last and (entries := await LabelLog(keys).read(position, _BLOCK)):
        marks: list[str | bytes | int] = []
        for entry in entries:
            answer = orjson.dumps(Ballot.from_plain(entry.ballot).answer()) if entry.ballot else ""
            marks += entry.trip_id, code_key(entry.mode), entry.position, answer
        await keys.run("mark", window_ms, *marks)
        position = entries[-1].position
