"""The log of labelled trips: the one record from which a model can be made again."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import cast

import orjson

from ensemble.log.entries import Entry, Kind
from modeshift.common.summary import Summary, read_summary
from service.store.connection import ModelKeys

_BLOCK = 500
_COUNTS = (
    *("accepted", "learnt", "duplicate", "unknown", "corrected", "dropped", "edits", "removed"),
    *("removals_asked", "removals_urgent", "removals_done", "rebuilt_to"),
)

Argument = str | bytes | int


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


def _from_stream(stream_id: bytes, fields: dict[bytes, bytes]) -> Entry:
    return Entry(
        position=int(stream_id.partition(b"-")[0]),
        trip_id=fields[b"id"].decode(),
        mode=fields.get(b"mode", b"").decode(),
        trip=orjson.loads(fields.get(b"trip", b'{"features":{}}')),
        ballot=orjson.loads(fields.get(b"ballot", b"null")),
        kind=cast(Kind, fields.get(b"kind", b"label").decode()),
        order=int(fields.get(b"order", 0)) or None,
        details=orjson.loads(fields.get(b"details", b"{}")),
    )


class LabelLog:
    """Positions count from 1 with no gap."""

    def __init__(self, keys: ModelKeys) -> None:
        self._keys = keys

    async def read(self, after: int, most: int, wait_ms: int | None = None) -> list[Entry]:
        streams = {self._keys("log"): f"{after}-0"}
        reply = await self._keys.client.xread(streams, count=most, block=wait_ms)
        return [_from_stream(*item) for item in reply[0][1]] if reply else []

    async def blocks(self, after: int, last: int) -> AsyncIterator[list[Entry]]:
        """The entries up to `last` that are still kept."""
        while after < last and (block := await self.read(after, min(_BLOCK, last - after))):
            yield [entry for entry in block if entry.position <= last]
            after = block[-1].position

    async def at(self, positions: Iterable[int]) -> dict[int, Entry]:
        """Those of these entries that are still kept, in this order."""
        wanted = list(positions)
        found: dict[int, Entry] = {}
        for start in range(0, len(wanted), _BLOCK):
            pipeline = self._keys.client.pipeline(transaction=False)
            for position in wanted[start : start + _BLOCK]:
                pipeline.xrange(self._keys("log"), f"{position}-0", f"{position}-0")
            entries = (_from_stream(*item) for items in await pipeline.execute() for item in items)
            found |= {entry.position: entry for entry in entries}
            await asyncio.sleep(0)
        return found

    async def labels_until(self, last: int, count: int) -> list[Entry]:
        """The `count` labels up to a position, as far as they are kept. Oldest first."""
        labels: list[Entry] = []
        while len(labels) < count and last > 0:
            items = await self._keys.client.xrevrange(self._keys("log"), f"{last}-0", count=_BLOCK)
            block = [_from_stream(*item) for item in items]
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
            async for block in self.blocks(first - 1, counts["accepted"]):
                edits -= sum(entry.kind != "label" for entry in block)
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
