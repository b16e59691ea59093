"""Importing an export: all of it is staged under names that are not yet in use, and then put in
place in one step."""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from itertools import islice

import orjson
from redis.exceptions import ResponseError
from redis.exceptions import TimeoutError as RedisTimeout

from ensemble.errors import StoreError
from ensemble.log.entries import Entry
from ensemble.log.export import Export, Header
from ensemble.log.records import EndRecord, Record
from ensemble.trips.values import code_key
from service.store.backup_writes import Restoring, Write
from service.store.connection import REDIS_FAULTS, ModelKeys, take_format
from service.store.label_log import Argument, LabelLog, with_positions
from service.store.removals import RemovalStore

_BLOCK = 500
_SWAP_SECONDS = 120
# A longer log is served by an interim model at first, which never answers its trips.
_SHORT_LOG = 3000


async def import_export(
    keys: ModelKeys,
    export: Export,
    window_ms: int,
    when_checked: Callable[[], Awaitable[None]] | None = None,
    *,
    must_be_empty: bool = False,
) -> bool:
    """Put all of it in place, or change nothing. False if the model has labels.

    With `must_be_empty`, the model may not have predicted anything either.
    """
    if (await LabelLog(keys).counts())["accepted"]:
        return False
    staging = _Staging(keys, export.header)
    try:
        await staging.add_entries(export.entries)
        await staging.add_records(export.records)
        if when_checked:
            await when_checked()
        outcome = await staging.swap_in(must_be_empty)
    finally:
        with suppress(*REDIS_FAULTS):  # What is left expires.
            await staging.discard()
    if outcome == b"expired":
        raise StoreError("the import took over an hour, and was given up")
    if outcome == b"adopted" and export.header.taken_ms is None:
        await _mark_as_labelled(keys, export.header, window_ms)
    return outcome == b"adopted"


class _Staging:
    def __init__(self, keys: ModelKeys, header: Header) -> None:
        self._keys, self._header = keys, header
        self._name = f"import:{secrets.token_hex(8)}"
        self._edits = header.edits_before
        self._other_keys = self._last_order = self._last_removal = 0
        # Unless it counts as learnt, a long log passes for a backlog, and new labels are refused.
        self._learnt = header.last if header.last - header.first >= _SHORT_LOG else header.first - 1
        self._counters: list[Argument] = []

    async def add_entries(self, entries: Iterator[Entry]) -> None:
        while block := list(islice(entries, _BLOCK)):
            await self._keys.run("stage", self._name, *with_positions(block))
            for entry in block:
                self._edits += entry.is_edit
                self._last_order = max(self._last_order, entry.order or 0)
                if entry.kind in ("retraction", "erasure"):
                    self._last_removal = entry.position

    async def add_records(self, records: Iterator[Record]) -> None:
        now_ms, _ = await self._keys.run("moment")
        writes = self._writes(records, Restoring(self._header.taken_ms or 0, now_ms))
        while block := list(islice(writes, _BLOCK)):
            flat: list[Argument] = []
            for name, keep_ms, command, arguments in block:
                flat += name, keep_ms, command, len(arguments), *arguments
            added, in_both = await self._keys.run("stage_keys", self._name, *flat)
            self._other_keys += added
            if in_both is not None:
                raise StoreError(f"trip {in_both.decode()!r} is both pending and labelled")

    def _writes(self, records: Iterator[Record], restoring: Restoring) -> Iterator[Write]:
        for record in records:
            yield from restoring.writes(record)
            if isinstance(record, EndRecord):
                self._learnt, self._last_order = record.learnt, max(self._last_order, record.order)
                for name, count in record.counters.items():
                    self._counters += name, count

    async def swap_in(self, must_be_empty: bool) -> bytes:
        """For a large model, the step can outlast the socket's patience. Sent again, it is safe."""
        await take_format(self._keys.client)
        header, deadline = self._header, time.monotonic() + _SWAP_SECONDS
        arguments = (
            *(self._name, header.last - header.first + 1, self._other_keys, int(must_be_empty)),
            *(header.last, self._learnt, self._edits, self._last_order, self._last_removal),
            orjson.dumps(header.summary) if header.summary else "",
        )
        while True:
            try:
                outcome: bytes = await self._keys.run("adopt", *arguments, *self._counters)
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


async def _mark_as_labelled(keys: ModelKeys, header: Header, window_ms: int) -> None:
    """So that a trip which is sent again after the restore is still a duplicate."""
    going = await RemovalStore(keys).due()
    async for entries in LabelLog(keys).blocks(header.first - 1, header.last):
        marks: list[Argument] = []
        for entry in entries:
            if entry.trip_id and not going.takes(entry):
                position = entry.position if entry.holds_trip else ""
                marks += entry.trip_id, code_key(entry.mode), position, entry.traveller or ""
        await keys.run("mark", window_ms, *marks)
