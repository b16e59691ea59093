"""The log of labelled trips: the one record from which a model can be made again."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable, Collection, Coroutine, Iterable, Iterator
from itertools import chain
from typing import Any, TypeVar

import orjson

from ensemble.log.entries import Details, Entry
from ensemble.log.stored import fault_of, read_entry
from ensemble.log.summary import Summary, read_summary
from service.store.connection import ModelKeys

_BLOCK = 500
_COUNTS = (
    *("accepted", "learnt", "duplicate", "unknown", "corrected", "dropped", "edits", "removed"),
    *("removals_from", "removals_asked", "removals_urgent", "removals_done", "rebuilt_to"),
)

_FIELDS: dict[bytes, tuple[str, Callable[[bytes], object]]] = {
    b"id": ("trip_id", bytes.decode),
    b"mode": ("mode", bytes.decode),
    b"trip": ("trip", orjson.loads),
    b"ballot": ("ballot", orjson.loads),
    b"kind": ("kind", bytes.decode),
    b"order": ("order", int),
    b"details": ("details", orjson.loads),
}
_OWNER = re.compile(rb'"traveller": ?"([0-9a-f]+)')

Argument = str | bytes | int
Stored = tuple[bytes, dict[bytes, bytes]]
"""An entry as Redis gives it."""
Result = TypeVar("Result")


def entry_arguments(entry: Entry) -> tuple[Argument, ...]:
    """Its values as `entry.lua` takes them."""
    return (
        entry.trip_id,
        entry.mode,
        orjson.dumps(entry.trip) if entry.holds_trip else "",
        "" if entry.ballot is None else orjson.dumps(entry.ballot),
        "" if entry.kind == "label" else entry.kind,
        entry.order or "",
        orjson.dumps(entry.details) if entry.details else "",
    )


def with_positions(entries: Iterable[Entry]) -> list[Argument]:
    return [value for entry in entries for value in (entry.position, *entry_arguments(entry))]


def _position(stream_id: bytes) -> int:
    return int(stream_id.partition(b"-")[0])


def _decoded(items: Iterable[Stored]) -> list[Entry]:
    return [_from_stream(_position(stream_id), fields) for stream_id, fields in items]


def _from_stream(position: int, fields: dict[bytes, bytes]) -> Entry:
    try:
        plain = {name: read(fields[key]) for key, (name, read) in _FIELDS.items() if key in fields}
        return read_entry({"position": position, **plain})
    except ValueError as error:
        return _unreadable(position, fields, fault_of(error))


def _unreadable(position: int, fields: dict[bytes, bytes], cause: str) -> Entry:
    """It keeps what was stored, and whose it was, so that an erasure still finds it."""
    stored = {_as_text(name): _as_text(value) for name, value in fields.items()}
    details: Details = {"cause": cause, "stored": stored}
    if owner := _owner(fields):
        details["traveller"] = owner
    return Entry(position, stored.get("id", ""), kind="unreadable", details=details)


def _owner(fields: dict[bytes, bytes]) -> str | None:
    """The last match, since a feature may have the same name."""
    found = _OWNER.findall(fields.get(b"trip", b"") + fields.get(b"details", b""))
    return found[-1].decode() if found else None


def _as_text(stored: bytes) -> str:
    return stored.decode(errors="backslashreplace")


class LabelLog:
    """Positions count from 1 with no gap."""

    def __init__(self, keys: ModelKeys) -> None:
        self._keys = keys

    async def read(self, after: int, most: int, wait_ms: int | None = None) -> list[Entry]:
        return _decoded(await self.stored(after, most, wait_ms))

    async def stored(self, after: int, most: int, wait_ms: int | None = None) -> list[Stored]:
        streams = {self._keys("log"): f"{after}-0"}
        reply = await self._keys.client.xread(streams, count=most, block=wait_ms)
        return reply[0][1] if reply else []

    async def blocks(
        self, after: int, last: int, wanted: Callable[[dict[bytes, bytes]], bool] | None = None
    ) -> AsyncIterator[list[Entry]]:
        """The entries up to `last` that are still kept. Those not `wanted` are never decoded."""
        while after < last and (block := await self.stored(after, min(_BLOCK, last - after))):
            entries = _decoded(item for item in block if wanted is None or wanted(item[1]))
            yield [entry for entry in entries if entry.position <= last]
            after = _position(block[-1][0])

    async def at(self, positions: Iterable[int]) -> dict[int, Entry]:
        """Those of these entries that are still kept, in this order."""
        return {entry.position: entry for entry in _decoded(await self.stored_at(positions))}

    async def stored_at(self, positions: Iterable[int]) -> list[Stored]:
        wanted, found = list(positions), list[Stored]()
        for start in range(0, len(wanted), _BLOCK):
            pipeline = self._keys.client.pipeline(transaction=False)
            for position in wanted[start : start + _BLOCK]:
                pipeline.xrange(self._keys("log"), f"{position}-0", f"{position}-0")
            found += chain.from_iterable(await pipeline.execute())
        return found

    async def labels_until(self, last: int, count: int) -> list[Entry]:
        """The `count` labels up to a position, as far as they are kept. Oldest first."""
        labels: list[Entry] = []
        while len(labels) < count and last > 0:
            items = await self._keys.client.xrevrange(self._keys("log"), f"{last}-0", count=_BLOCK)
            block = _decoded(items)
            labels += (entry for entry in block if entry.kind == "label")
            last = block[-1].position - 1 if block else 0
        return labels[:count][::-1]

    async def first_position(self) -> int:
        """That of the oldest entry which has not been trimmed."""
        # Counted first, or a label that came between the two reads would pass for a trimmed one.
        accepted = (await self.counts())["accepted"]
        oldest = await self.read(after=0, most=1)
        return oldest[0].position if oldest else accepted + 1

    async def edits_before(self, first: int) -> int:
        """How many of the entries that were trimmed before `first` were not labels."""
        counts = await self.counts()
        edits = counts["edits"]
        if first > 1 and edits:
            async for block in self.blocks(first - 1, counts["accepted"], lambda f: b"kind" in f):
                edits -= sum(entry.is_edit for entry in block)
            return max(edits, 0)
        return 0

    async def counts(self) -> dict[str, int]:
        """`accepted` is the log's last position, and `edits` its entries that are not labels."""
        stored = await self._keys.client.hgetall(self._keys("counts"))
        return dict.fromkeys(_COUNTS, 0) | {name.decode(): int(n) for name, n in stored.items()}

    async def has_summary(self) -> bool:
        return bool(await self._keys.client.exists(self._keys("summary")))

    async def summary(self) -> Summary | None:
        """The schema and the ledger, as at the last snapshot. Raises `UnusableSummary`."""
        text = await self._keys.client.get(self._keys("summary"))
        return None if text is None else read_summary(text)


class LogForThreads:
    """The `Log` of a replay on another thread. Only the waiting for Redis is the event loop's."""

    def __init__(self, log: LabelLog) -> None:
        self._log, self._loop = log, asyncio.get_running_loop()

    @property
    def first(self) -> int:
        return self.wait_for(self._log.first_position())

    @property
    def last(self) -> int:
        return self.wait_for(self._log.counts())["accepted"]

    def read(self, after: int, count: int) -> list[Entry]:
        return _decoded(self.wait_for(self._log.stored(after, count)))

    def at(self, positions: Iterable[int]) -> dict[int, Entry]:
        found = _decoded(self.wait_for(self._log.stored_at(list(positions))))
        return {entry.position: entry for entry in found}

    def of(self, travellers: Collection[str], last: int) -> Iterator[list[Entry]]:
        after = 0
        while after < last and (block := self.wait_for(self._log.stored(after, 4 * _BLOCK))):
            after = _position(block[-1][0])
            entries = _decoded(item for item in block if _owner(item[1]) in travellers)
            yield [entry for entry in entries if entry.position <= last]

    def edits_before(self, position: int) -> int:
        return self.wait_for(self._log.edits_before(position))

    def wait_for(self, reading: Coroutine[Any, Any, Result]) -> Result:
        return asyncio.run_coroutine_threadsafe(reading, self._loop).result()
