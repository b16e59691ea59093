"""Whether Redis would take a write, found without making one."""

import asyncio
from collections.abc import Sequence

from redis.exceptions import TimeoutError as RedisTimeout

from service.store.clients import ClusterClient
from service.store.connection import ModelKeys

# Well inside a scrape's timeout, so that a silent Redis is not taken for a dead service.
PATIENCE_SECONDS = 3

# A script with this first line and no flags may write. So Redis refuses to start it whenever it
# would refuse a write, although nothing reaches its disk or its replicas.
_MAY_WRITE = "#!lua\nreturn 1"


async def check_writable(models: Sequence[ModelKeys]) -> None:
    """Raises the error that a write to one of these models would meet."""
    if not models:
        return
    client = models[0].client
    asked = models if isinstance(client, ClusterClient) else models[:1]
    try:
        async with asyncio.timeout(PATIENCE_SECONDS):
            # One key alone, which a cluster accepts while it moves the slot: that is no outage.
            await asyncio.gather(*(client.eval(_MAY_WRITE, 1, keys.prefix) for keys in asked))
    except TimeoutError:
        client.faults.note(silence := RedisTimeout())
        raise silence from None
