"""A copy of a model as of one moment, taken while the model goes on changing.

Everything is first copied in small steps. What changes meanwhile can be told from the log, and from
the times in `pending` and `shares`, so that is copied again. Once little enough is left, `cut.lua`
reads the rest in one step. The copy is kept on disk, since later reads replace earlier ones.
"""

import logging
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import orjson

from ensemble.log.entries import Entry
from ensemble.log.export import as_line
from ensemble.log.records import plain_journeys
from ensemble.log.removals import Removals
from ensemble.log.stored import as_plain
from ensemble.log.summary import Summary, UnusableSummary
from service.store.connection import ModelKeys
from service.store.label_log import LabelLog
from service.store.pending import pairs, read_pending
from service.store.travellers import whole_journey

logger = logging.getLogger(__name__)

_KEYS_A_READ = 100
_CHANGES_IN_A_CUT = 500
_TABLES = """
PRAGMA journal_mode = OFF;
CREATE TABLE log (position INTEGER PRIMARY KEY, traveller TEXT, line BLOB);
CREATE TABLE state (name BLOB PRIMARY KEY, kind TEXT, traveller TEXT, plain BLOB);
CREATE INDEX pending_by_traveller ON state (traveller) WHERE kind = 'pending';
"""


class Overtaken(Exception):
    """The log was trimmed or rebuilt while it was being read."""


class Moment(NamedTuple):
    time_ms: int
    counts: dict[str, int]

    def count(self, name: str) -> int:
        return self.counts.get(name, 0)


class Copy:
    def __init__(self, keys: ModelKeys, *, whole: bool) -> None:
        self._keys, self._log, self._whole = keys, LabelLog(keys), whole
        # With no name, it is a private file that is gone when the process ends.
        self._disk = sqlite3.connect("")
        self._disk.executescript(_TABLES)
        self.first = self.last = self.edits = 0
        self.summary: Summary | None = None
        self.moment = Moment(0, {})
        self.due = Removals()
        self.tables: dict[str, int] = {}
        self.confidence: list[int] = []
        self.origin: str | None = None

    def close(self) -> None:
        self._disk.close()

    async def take(self) -> None:
        removals_done = (await self._now()).count("removals_done")
        try:  # First, so that it is not ahead of the log.
            self.summary = await self._log.summary()
        except UnusableSummary as error:
            logger.warning("the export lacks scores and events, since the stored summary %s", error)
        self.first = await self._log.first_position()
        self.last, self.moment = self.first - 1, await self._now()
        await self._copy_log()
        if self._whole:
            await self._scan(b"trip", b"pending", b"history", b"shares")
            most = _CHANGES_IN_A_CUT
            while not await self._cut(most):
                await self._catch_up()
                most += most // 2  # So that it ends, however busy the model is.
            # The log cannot tell of new links. But none changes, so they can be read afterwards.
            await self._scan(b"traveller")
        # Whoever has been erased by now may have lost their link, and must go in any case.
        async for block in self._log.blocks(self.last, (await self._now()).count("accepted")):
            self.due.travellers |= Removals(block).travellers
        if (await self._now()).count("removals_done") != removals_done:
            raise Overtaken

    def entries(self) -> Iterator[tuple[int, str | None, bytes]]:
        """Each one's position, traveller and line."""
        return self._disk.execute("SELECT * FROM log ORDER BY position")

    def all(self, kind: str) -> Iterator[dict[str, Any]]:
        found = self._disk.execute("SELECT plain FROM state WHERE kind = ?", [kind])
        return (orjson.loads(plain) for (plain,) in found)

    def get(self, name: str) -> dict[str, Any]:
        found = self._disk.execute("SELECT plain FROM state WHERE name = ?", [name.encode()])
        return next((orjson.loads(plain) for (plain,) in found), {})

    async def _now(self) -> Moment:
        return _moment(*await self._keys.run("moment"))

    async def _copy_log(self) -> None:
        async for block in self._log.blocks(self.last, self.moment.count("accepted")):
            if not block or block[0].position != self.last + 1:
                raise Overtaken
            self.last = block[-1].position
            self.edits += sum(entry.is_edit for entry in block)
            self.due.add(block)
            rows = ((e.position, _owner(e), self._line(e)) for e in block)
            self._disk.executemany("INSERT INTO log VALUES (?, ?, ?)", rows)
        if self.last != self.moment.count("accepted"):
            raise Overtaken

    def _line(self, entry: Entry) -> bytes:
        if not self._whole:
            # The log alone holds no shares, so a retraction must not count the trip out of them.
            entry.details.pop("counted", None)
        return as_line(as_plain(entry))

    async def _scan(self, *kinds: bytes) -> None:
        cursor, prefix = None, len(self._keys.prefix)
        while cursor != b"0":
            cursor, found = await self._keys.run("scan_state", cursor or 0)
            parts = (key[prefix:].partition(b":") for key in found)
            await self._read(
                (b"trip" if kind == b"pending" else kind) + b":" + rest
                for kind, _, rest in parts
                if kind in kinds
            )

    async def _catch_up(self) -> None:
        """Copy again what `cut.lua` would, but in small steps."""
        earlier, self.moment = self.moment, await self._now()
        await self._copy_log()
        for count in ("accepted", "learnt"):
            async for block in self._log.blocks(earlier.count(count), self.moment.count(count)):
                names = {f"trip:{e.trip_id}" for e in block if e.trip_id}
                await self._read(names | {f"history:{e.traveller}" for e in block if e.traveller})
        for index, kind in (("pending", b"trip:"), ("shares", b"shares:")):
            since = self._keys(index), earlier.time_ms, "+inf"
            await self._read(kind + name for name in await self._keys.client.zrangebyscore(*since))

    async def _cut(self, most: int) -> bool:
        # A rebuild drops erased travellers' pending trips, and leaves no sign of which they were.
        going, earlier = self._pending_of_the_erased(), self.moment
        since = earlier.time_ms, earlier.count("accepted"), earlier.count("learnt")
        if (cut := await self._keys.run("cut", *since, most, *going)) is None:
            return False
        time_ms, counts, states, tables, confidence, origin = cut
        self.moment = _moment(time_ms, counts)
        self._keep(states)
        self.tables = {name.decode(): int(float(at)) for name, at in pairs(tables).items()}
        self.confidence = [int(each) for each in reversed(confidence)]
        self.origin = origin and origin.decode()
        await self._copy_log()
        return self._pending_of_the_erased() <= going | {state[0] for state in states}

    def _pending_of_the_erased(self) -> set[bytes]:
        query = "SELECT name FROM state WHERE kind = 'pending' AND traveller = ?"
        return {name for t in self.due.travellers for (name,) in self._disk.execute(query, [t])}

    async def _read(self, names: Iterable[bytes | str]) -> None:
        wanted = list(names)
        for at in range(0, len(wanted), _KEYS_A_READ):
            self._keep(await self._keys.run("read_state", *wanted[at : at + _KEYS_A_READ]))

    def _keep(self, states: Iterable[Sequence[Any]]) -> None:
        for name, *stored in states:
            kind, plain = _plain_state(name.decode(), stored)
            row = name, kind, plain.get("trip", {}).get("traveller"), orjson.dumps(plain)
            self._disk.execute("REPLACE INTO state VALUES (?, ?, ?, ?)", row)


def _owner(entry: Entry) -> str | None:
    return None if entry.kind == "erasure" else entry.traveller


def _moment(time_ms: int, counts: Sequence[bytes]) -> Moment:
    return Moment(time_ms, {name.decode(): int(n) for name, n in pairs(counts).items()})


def _plain_state(key: str, stored: Sequence[Any]) -> tuple[str, dict[str, Any]]:
    """From what `state.lua` returns."""
    kind, name = key.split(":", 1)
    if kind == "trip":
        return _plain_trip(name, *stored)
    if kind == "history":
        trips, journeys = stored
        return kind, {"history": orjson.loads(trips), "journeys": plain_journeys(journeys or b"")}
    if kind == "shares":
        sums = [[*orjson.loads(cell), orjson.loads(n)] for cell, n in pairs(stored[0]).items()]
        return kind, {"sums": sums}
    if stored[0] is None:
        return "gone", {}
    return kind, {"id_hash": name, "pseudonym": stored[0].decode(), "expires_ms": stored[1]}


def _plain_trip(
    trip_id: str, packed: bytes | None, flat: list[bytes], expires_ms: int, at: bytes | None
) -> tuple[str, dict[str, Any]]:
    fields = pairs(flat)
    plain: dict[str, Any] = {"trip_id": trip_id, "expires_ms": expires_ms}
    if b"mode" in fields:
        plain["mode"] = fields[b"mode"].decode()
        if b"traveller" in fields:
            plain["traveller"] = fields[b"traveller"].decode()
        for name in (b"position", b"corrected", b"answer"):
            if name in fields:
                plain[name.decode()] = orjson.loads(fields[name])
        return "mark", plain
    if at is None or not (packed or fields):
        return "gone", {}
    pending = read_pending(trip_id, packed, fields)
    entry = pending.entry
    plain |= {"trip": entry.trip, "ballot": entry.ballot, "order": entry.order}
    plain |= {"details": entry.details, "predicted_ms": int(float(at))}
    text, _, journey = pending.sketch.partition(b"\n")
    if text:
        plain["sketch"] = orjson.loads(text)
    if journey:
        (plain["journey"],) = plain_journeys(whole_journey(journey))
    return "pending", plain
