"""Putting a saved model in place of an empty one: all of it in one step, or nothing."""

import asyncio
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import orjson
from redis.exceptions import ResponseError
from redis.exceptions import TimeoutError as RedisTimeout

from ensemble.data.values import code_key
from ensemble.engine import Engine
from ensemble.labels.share_sums import InMemorySums
from ensemble.log.entries import Entry
from ensemble.spec import ModelSpec
from ensemble.travellers.in_memory import InMemoryHistory, PendingHistoryEntry
from service.errors import StoreError
from service.settings import ServiceSettings
from service.store.connection import ModelKeys, take_format
from service.store.label_log import Argument, with_positions
from service.store.pending import pack
from service.store.shares import cell_field
from service.store.summary import Summary
from service.store.travellers import history_member, id_digest, sketch_of

_BLOCK = 500
_FOR_EVER = 0
_SWAP_SECONDS = 120


@dataclass(frozen=True)
class SavedContents:
    log: Iterable[Entry]
    last: int
    edits_trimmed: int
    history: InMemoryHistory
    traveller_id: Callable[[str], str]
    """From the name that the log and the history have for a traveller."""
    pending: Iterable[tuple[Entry, PendingHistoryEntry | None]]
    marks: Iterable[tuple[str, tuple[str, int]]]
    sums: InMemorySums
    confidence: Sequence[int]
    summary: Summary
    engine: Engine | None
    """One that has learnt the log by the service's configuration, if that is at hand."""


@dataclass(frozen=True)
class SavedStart:
    name: str
    digest: str
    read: Callable[[], SavedContents]
    """Called only if the store is empty."""


async def start_from(
    keys: ModelKeys, saved: SavedStart, spec: ModelSpec, settings: ServiceSettings
) -> SavedContents | None:
    """Returns None if the model has begun as this very file before, and so goes on as it is."""
    contents = None
    if not (origin := await keys.run("origin")):
        contents = saved.read()
        origin = await _Import(keys, contents, spec, settings).run(saved.digest)
    if not origin:
        raise StoreError(f"the import of {saved.name} took over an hour, and was given up")
    if origin != saved.digest.encode():
        held = "has trips" if origin == b"other" else "began as another saved model"
        raise StoreError(
            f"cannot start from {saved.name}: the store's model {keys.model!r} already {held}; "
            "leave out --from to go on with that, or give a new --data-dir or --redis"
        )
    return contents


_Write = tuple[str, int, str, Sequence[Argument]]
"""A key's name, the milliseconds for which it lasts, a command and its arguments."""


class _Import:
    def __init__(
        self, keys: ModelKeys, saved: SavedContents, spec: ModelSpec, settings: ServiceSettings
    ) -> None:
        self._keys, self._saved, self._travellers = keys, saved, spec.travellers
        self._window_ms = settings.window_ms
        self._pseudonyms: defaultdict[str, str] = defaultdict(lambda: secrets.token_hex(12))
        self._corrected: dict[int, int] = {}

    async def run(self, digest: str) -> bytes:
        keys, saved, staged = self._keys, self._saved, f"import:{secrets.token_hex(8)}"
        log, entries, edits = map(self._renamed, saved.log), 0, saved.edits_trimmed
        while block := list(islice(log, _BLOCK)):
            await keys.run("stage", staged, *with_positions(block))
            entries += len(block)
            edits += sum(entry.kind != "label" for entry in block)
            self._corrected |= {e.details.get("corrects", 0): e.position for e in block}
        writes, names = self._writes(), set()
        while some := list(islice(writes, _BLOCK)):
            names |= {name for name, *_ in some}
            flat: list[Argument] = []
            for name, keep_ms, command, arguments in some:
                flat += name, keep_ms, command, len(arguments), *arguments
            await keys.run("stage_keys", staged, *flat)
        await take_format(keys.client)
        counts = entries, len(names), saved.last, edits, saved.history.last_order
        summary = orjson.dumps(saved.summary)
        return await self._swap_in(staged, digest, *counts, summary)

    async def _swap_in(self, *arguments: Argument) -> bytes:
        """For a large model, the step can outlast the socket's patience. Sent again, it is safe."""
        deadline = time.monotonic() + _SWAP_SECONDS
        while True:
            try:
                origin: bytes = await self._keys.run("start_from", *arguments)
            except (RedisTimeout, ResponseError) as error:
                is_busy = isinstance(error, RedisTimeout) or str(error).startswith("BUSY")
                if not is_busy or time.monotonic() > deadline:
                    raise
                await asyncio.sleep(0.2)
            else:
                return origin

    def _renamed(self, entry: Entry) -> Entry:
        """The store knows a traveller by a random pseudonym alone."""
        if (traveller := entry.traveller) is None:
            return entry
        pseudonym = self._pseudonyms[traveller]
        if "traveller" in entry.trip:
            return replace(entry, trip={**entry.trip, "traveller": pseudonym})
        return replace(entry, details=entry.details | {"traveller": pseudonym})

    def _writes(self) -> Iterator[_Write]:
        saved, now_ms = self._saved, round(time.time() * 1000)
        for entry, place in saved.pending:
            entry = self._renamed(entry)
            lead = f"{entry.traveller or ''} {place.order if place else ''} ".encode()
            packed = lead + pack(entry, sketch_of(place.summary if place else None))
            yield f"pending:{entry.trip_id}", self._window_ms, "SET", [packed]
            yield "pending", _FOR_EVER, "ZADD", [now_ms, entry.trip_id]
        for trip_id, (mode, position) in saved.marks:
            mark: list[Argument] = ["mode", code_key(mode), "position", position]
            if position in self._corrected:
                mark += "corrected", self._corrected[position]
            yield f"trip:{trip_id}", self._window_ms, "HSET", mark
        for table, cells in saved.sums.items():
            name = f"{table.day}:{table.by}"
            yield "shares", _FOR_EVER, "ZADD", [now_ms, name]
            for cell, amount in cells.items():
                yield f"shares:{name}", _FOR_EVER, "HSET", [cell_field(cell), repr(amount)]
        for millionths in saved.confidence:
            yield "confidence", _FOR_EVER, "LPUSH", [millionths]
        # Also those who have no history, since an erasure finds their trips by these keys.
        known = {each: self._pseudonyms[each] for each in saved.history}
        for traveller, pseudonym in {**known, **self._pseudonyms}.items():
            yield from self._traveller(traveller, pseudonym)

    def _traveller(self, traveller: str, pseudonym: str) -> Iterator[_Write]:
        saved, settings = self._saved, self._travellers
        keep_ms = max(round(settings.keep_days * 86_400_000), 1)
        yield f"traveller:{id_digest(saved.traveller_id(traveller))}", keep_ms, "SET", [pseudonym]
        members: list[Argument] = ["+inf", ""]
        for order, past in saved.history.labelled(traveller)[::-1][: settings.max_trips]:
            members += order, history_member(order, past)
        yield f"history:{pseudonym}", keep_ms, "ZADD", members
        if journeys := saved.history.journeys(traveller):
            yield f"journeys:{pseudonym}", keep_ms, "SET", [journeys]
