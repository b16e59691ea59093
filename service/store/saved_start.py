"""Having the default model begin as a saved one, which is imported as an export is."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ensemble.errors import StoreError
from ensemble.host.secret import signing_secret
from ensemble.host.settings import DEFAULT_MODEL, ServiceSettings
from ensemble.log.checkpoints import Spacing
from ensemble.log.entries import Entry
from ensemble.log.export import Export
from ensemble.log.records import (
    EndRecord,
    MarkRecord,
    PendingRecord,
    Record,
    TravellerRecord,
    id_hash_of,
)
from ensemble.model.engine import Engine
from ensemble.model.spec import ModelSpec
from ensemble.trips.values import code_key
from service.store.backup import import_export
from service.store.connection import REDIS_FAULTS, ModelKeys
from service.store.lease import Lease, LeaseLost
from service.store.snapshots import Snapshot, Snapshots, Trim
from service.store.travellers import keep_ms, new_pseudonym

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SavedStart:
    name: str
    digest: str
    read: Callable[[], tuple[Export, Engine | None]]
    """With an engine that has learnt the log by the service's configuration, if one is at hand."""


async def begin_as_saved(
    client: Any, saved: SavedStart, spec: ModelSpec, settings: ServiceSettings
) -> None:
    keys = ModelKeys(client, DEFAULT_MODEL)
    try:
        if not await client.exists(keys("origin")) and await _import(keys, saved, spec, settings):
            return
        origin = await client.get(keys("origin"))
    except REDIS_FAULTS as error:
        raise StoreError(f"Redis failed during the import of {saved.name}: {error}") from None
    if origin != saved.digest.encode():
        held = "began as another saved model" if origin else "has trips"
        raise StoreError(
            f"cannot start from {saved.name}: the store's model {keys.model!r} already {held}; "
            "leave out --from to go on with that, or give a new --data-dir or --redis"
        )
    logger.info("the store began as %s, and goes on from where it stopped", saved.name)


async def _import(
    keys: ModelKeys, saved: SavedStart, spec: ModelSpec, settings: ServiceSettings
) -> bool:
    export, engine = saved.read()
    stored = _AsStored(export, saved.digest, spec, settings)
    export = Export(export.header, stored.entries(), stored.records())
    if not await import_export(keys, export, settings.window_ms, must_be_empty=True):
        return False
    logger.info("imported %s, up to log position %d", saved.name, export.header.last)
    # The snapshot only saves time: without it, the leader learns the log.
    if engine and (
        lease := await Lease.acquire(keys, "import", settings.lease_seconds, force=False)
    ):
        with suppress(LeaseLost):
            snapshots = Snapshots(keys, signing_secret(settings))
            engine.first_entries.is_partial = True  # It knows ids, not pseudonyms.
            engine.context.cache.rename(stored.in_log)
            spacing = Spacing.of(spec, settings.log_retention)
            await snapshots.publish(Snapshot(engine, spec.fingerprint), lease, spacing, Trim(1))
            await lease.release()
    return True


class _AsStored:
    """The store knows a traveller by a random pseudonym alone, and keeps nothing for ever."""

    def __init__(
        self, saved: Export, digest: str, spec: ModelSpec, settings: ServiceSettings
    ) -> None:
        self._saved, self._digest, self._max_trips = saved, digest, spec.travellers.max_trips
        now_ms = saved.header.taken_ms or 0
        self._trips_expire = now_ms + settings.window_ms
        self._travellers_expire = now_ms + keep_ms(spec.travellers)
        self._pseudonyms: defaultdict[str, str] = defaultdict(new_pseudonym)
        self.in_log: dict[str, str] = {}
        """The pseudonyms of those whom the log names, once its entries have been read."""

    def entries(self) -> Iterator[Entry]:
        yield from map(self._renamed, self._saved.entries)
        self.in_log = dict(self._pseudonyms)

    def records(self) -> Iterator[Record]:
        for each in self._saved.records:
            match each:
                case PendingRecord():
                    trip = {**self._renamed(each.entry()).trip}
                    yield replace(each, trip=trip, expires_ms=self._trips_expire)
                case MarkRecord():
                    mode = code_key(each.mode)
                    owner = each.traveller and self._pseudonyms[each.traveller]
                    yield replace(each, mode=mode, traveller=owner, expires_ms=self._trips_expire)
                case TravellerRecord():
                    link, latest = self._link(each.pseudonym), each.history[::-1][: self._max_trips]
                    yield replace(link, history=latest, journeys=each.journeys)
                case EndRecord():
                    # Also for those who have no history, since an erasure finds their trips by it.
                    yield from map(self._link, list(self._pseudonyms))
                    yield replace(each, origin=self._digest)
                case _:
                    yield each

    def _link(self, traveller: str) -> TravellerRecord:
        return TravellerRecord(
            id_hash=id_hash_of(traveller),
            pseudonym=self._pseudonyms[traveller],
            expires_ms=self._travellers_expire,
        )

    def _renamed(self, entry: Entry) -> Entry:
        if (traveller := entry.traveller) is None:
            return entry
        pseudonym = self._pseudonyms[traveller]
        if "traveller" in entry.trip:
            return replace(entry, trip={**entry.trip, "traveller": pseudonym})
        return replace(entry, details=entry.details | {"traveller": pseudonym})
