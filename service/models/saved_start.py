"""Having the default model begin as a saved one."""

import logging
from contextlib import suppress
from typing import Any

from ensemble.errors import StoreError
from ensemble.host.secret import signing_secret
from ensemble.host.settings import DEFAULT_MODEL, ServiceSettings
from ensemble.log.checkpoints import Spacing
from ensemble.model.spec import ModelSpec
from service.store.connection import REDIS_FAULTS, ModelKeys
from service.store.lease import Lease, LeaseLost
from service.store.saved_start import SavedStart, start_from
from service.store.snapshots import Snapshot, Snapshots, Trim

logger = logging.getLogger(__name__)


async def begin_as_saved(
    client: Any, saved: SavedStart, spec: ModelSpec, settings: ServiceSettings
) -> None:
    keys = ModelKeys(client, DEFAULT_MODEL)
    try:
        if (contents := await start_from(keys, saved, spec, settings)) is None:
            logger.info("the store began as %s, and goes on from where it stopped", saved.name)
            return
        logger.info("imported %s, up to log position %d", saved.name, contents.last)
        # The snapshot only saves time: without it, the leader learns the log.
        if contents.engine is not None and (
            lease := await Lease.acquire(keys, "import", settings.lease_seconds, force=False)
        ):
            with suppress(LeaseLost):
                snapshots = Snapshots(keys, signing_secret(settings))
                contents.engine.first_entries.is_partial = True  # It knows ids, not pseudonyms.
                snapshot = Snapshot(contents.engine, spec.fingerprint)
                await snapshots.publish(
                    snapshot, lease, Spacing.of(spec, settings.log_retention), Trim(1)
                )
                await lease.release()
    except REDIS_FAULTS as error:
        raise StoreError(f"Redis failed during the import of {saved.name}: {error}") from None
