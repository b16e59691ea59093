"""Filling a model under names that are not yet in use, and then putting it in place in one step."""

import asyncio
import secrets
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice

from redis.exceptions import ResponseError
from redis.exceptions import TimeoutError as RedisTimeout

from ensemble.errors import StoreError
from ensemble.history.history import PastTrip
from ensemble.labels.share_sums import Cell, Table
from ensemble.log.entries import Entry
from service.store.connection import ModelKeys, take_format
from service.store.label_log import Argument, with_positions
from service.store.pending import pack
from service.store.shares import cell_field
from service.store.travellers import history_member

FOR_EVER = 0
_BLOCK = 500
_SWAP_SECONDS = 120

Write = tuple[str, int, str, Sequence[Argument]]
"""A key's name, the milliseconds for which it lasts, a command and its arguments."""


class Staging:
    def __init__(self, keys: ModelKeys) -> None:
        self._keys = keys
        self._name = f"import:{secrets.token_hex(8)}"
        self._entries = self._other_keys = 0
        self.edits = self.last_order = self.last_removal = 0

    async def add_entries(self, entries: Iterator[Entry]) -> None:
        while block := list(islice(entries, _BLOCK)):
            await self._keys.run("stage", self._name, *with_positions(block))
            self._entries += len(block)
            for entry in block:
                self.edits += entry.is_edit
                self.last_order = max(self.last_order, entry.order or 0)
                if entry.kind in ("retraction", "erasure"):
                    self.last_removal = entry.position

    async def add_keys(self, writes: Iterator[Write]) -> None:
        while block := list(islice(writes, _BLOCK)):
            flat: list[Argument] = []
            for name, keep_ms, command, arguments in block:
                flat += name, keep_ms, command, len(arguments), *arguments
            added, in_both = await self._keys.run("stage_keys", self._name, *flat)
            self._other_keys += added
            if in_both is not None:
                raise StoreError(f"trip {in_both.decode()!r} is both pending and labelled")

    async def swap_in(self, script: str, *arguments: Argument) -> bytes:
        """For a large model, the step can outlast the socket's patience. Sent again, it is safe."""
        await take_format(self._keys.client)
        staged = self._name, self._entries, self._other_keys
        deadline = time.monotonic() + _SWAP_SECONDS
        while True:
            try:
                outcome: bytes = await self._keys.run(script, *staged, *arguments)
            except (RedisTimeout, ResponseError) as error:
                is_busy = isinstance(error, RedisTimeout) or str(error).startswith("BUSY")
                if not is_busy or time.monotonic() > deadline:
                    raise
                await asyncio.sleep(0.2)
            else:
                return outcome

    async def discard(self) -> None:
        cursor = None
        while cursor != b"0":
            cursor = await self._keys.run("unstage", self._name, cursor or 0)


def pending_writes(entry: Entry, sketch: bytes, at_ms: int, keep_ms: int) -> Iterator[Write]:
    lead = f"{entry.traveller or ''} {entry.order or ''} ".encode()
    yield f"pending:{entry.trip_id}", keep_ms, "SET", [lead + pack(entry, sketch)]
    yield "pending", FOR_EVER, "ZADD", [at_ms, entry.trip_id]


def mark_write(trip_id: str, fields: Mapping[str, Argument | None], keep_ms: int) -> Write:
    flat = [each for name, value in fields.items() if value is not None for each in (name, value)]
    return f"trip:{trip_id}", keep_ms, "HSET", flat


def share_writes(table: Table, cells: Mapping[Cell, float], at_ms: int) -> Iterator[Write]:
    name = f"{table.day}:{table.by}"
    yield "shares", FOR_EVER, "ZADD", [at_ms, name]
    for cell, amount in cells.items():
        yield f"shares:{name}", FOR_EVER, "HSET", [cell_field(cell), repr(amount)]


def confidence_writes(oldest_first: Iterable[int]) -> Iterator[Write]:
    return (("confidence", FOR_EVER, "LPUSH", [millionths]) for millionths in oldest_first)


def traveller_writes(
    digest: str,
    pseudonym: str,
    labelled: Iterable[tuple[int, PastTrip]],
    journeys: bytes,
    keep_ms: int,
) -> Iterator[Write]:
    yield f"traveller:{digest}", keep_ms, "SET", [pseudonym]
    members: list[Argument] = ["+inf", ""]
    for order, past in labelled:
        members += order, history_member(order, past)
    for at in range(0, len(members), 2 * _BLOCK):  # Lua unpacks only so many arguments.
        yield f"history:{pseudonym}", keep_ms, "ZADD", members[at : at + 2 * _BLOCK]
    if journeys:
        yield f"journeys:{pseudonym}", keep_ms, "SET", [journeys]
