"""Taking labels and travellers out of the keys that are found by id. It is safe to repeat."""

from collections.abc import Collection, Iterable

from ensemble.labels.share_sums import Changes
from ensemble.log.entries import Entry
from ensemble.log.rebuild import Removals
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
        after = (selection.first or 1) - 1
        async for block in self._log.blocks(after, (await self._log.counts())["accepted"]):
            for entry in block:
                selection.see(entry)

    async def retract(self, selection: Selection) -> None:
        """The trips' ids are free again at once. So are those of a call that was cut short."""
        if selection.positions:
            await self._keys.run("retract", *entry_arguments(selection.retraction()))
        # Or a trip that is sent again would pass for a duplicate, and then be removed.
        if wanted := (await self.due()).positions:
            async for block in self._log.blocks(min(wanted) - 1, max(wanted)):
                await self.unlabel(entry for entry in block if entry.position in wanted)

    async def due(self) -> Removals:
        """The retractions and erasures that no rebuild has carried out yet."""
        counts, removals = await self._log.counts(), Removals()
        async for block in self._log.blocks(counts["removals_done"], counts["removals_asked"]):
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
                    pending.count_out(changes := Changes())
                    await self._keys.run("drop", trip_id, pending.version, shares_argument(changes))
