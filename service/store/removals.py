"""Taking labels and travellers out of the keys that are found by id. It is safe to repeat."""

from collections.abc import Collection, Iterable

import orjson

from ensemble.labels.share_sums import Changes
from ensemble.log.entries import Entry
from ensemble.log.removals import Removals
from ensemble.log.selection import Selection
from service.store.connection import ModelKeys
from service.store.label_log import LabelLog, entry_arguments
from service.store.pending import Pending, look_up
from service.store.shares import shares_argument


class RemovalStore:
    def __init__(self, keys: ModelKeys) -> None:
        self._keys = keys
        self._log = LabelLog(keys)

    async def select(self, selection: Selection) -> None:
        ids = {trip_id.encode() for trip_id in selection.trip_ids or ()}
        source = orjson.dumps(selection.source)

        def may_count(fields: dict[bytes, bytes]) -> bool:
            is_named = fields.get(b"id") in ids or source in fields.get(b"details", b"")
            return is_named or b"kind" in fields or selection.first is not None

        after, last = (selection.first or 1) - 1, (await self._log.counts())["accepted"]
        async for block in self._log.blocks(after, last, may_count):
            for entry in block:
                selection.see(entry)

    async def retract(self, retraction: Entry) -> None:
        """The trips' ids are free again at once. So are those of a call that was cut short."""
        if retraction.details["positions"]:
            await self._keys.run("retract", *entry_arguments(retraction))
        # Or a trip that is sent again would pass for a duplicate, and then be removed.
        if wanted := (await self.due()).positions:
            async for block in self._log.blocks(min(wanted) - 1, max(wanted)):
                await self.unlabel(entry for entry in block if entry.position in wanted)

    async def due(self, after: int = 0) -> Removals:
        """The retractions and erasures that no rebuild has carried out yet, past that position."""
        counts, removals = await self._log.counts(), Removals()
        after = max(after, counts["removals_done"], counts["removals_from"] - 1)
        async for block in self._log.blocks(
            after, counts["removals_asked"], lambda f: b"kind" in f
        ):
            removals.add(block)
        removals.last = counts["removals_asked"]
        return removals

    async def unlabel(self, entries: Iterable[Entry]) -> None:
        arguments = [
            value
            for entry in entries
            if entry.trip_id and entry.kind != "correction"
            for value in (entry.trip_id, entry.position, entry.traveller or "", entry.order or "")
        ]
        if arguments:
            await self._keys.run("unlabel", *arguments)

    async def drop_marks(self, travellers: Collection[str]) -> None:
        """Those of trips that the log no longer has."""
        cursor = None
        while travellers and cursor != b"0":
            cursor = await self._keys.run("drop_marks", cursor or 0, *travellers)

    async def drop_pending(self, travellers: Collection[str]) -> None:
        cursor = None
        while travellers and cursor != b"0":
            cursor, ids = await self._keys.run("find_pending", cursor or 0, *travellers)
            found = await look_up(self._keys, [trip_id.decode() for trip_id in ids]) if ids else {}
            for trip_id, pending in found.items():
                if isinstance(pending, Pending) and pending.entry.traveller in travellers:
                    pending.entry.count_prediction(changes := Changes(), -1)
                    await self._keys.run("drop", trip_id, pending.version, shares_argument(changes))
