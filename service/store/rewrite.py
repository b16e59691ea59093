"""Getting deleted data off the embedded server's disk.

The append-only file keeps it until a rewrite that began after the deletion has ended. A script
that deletes calls `ask_for_rewrite` of `rewrite.lua`, so the request is stored in the same atomic
step, and outlasts any kill.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from ensemble.errors import StoreError
from service.store.connection import REDIS_FAULTS, ModelKeys

logger = logging.getLogger(__name__)

_CHECK_SECONDS = 1.0
_POLL_SECONDS = 0.05
_RETRY_SECONDS = 5.0
_STOP_SECONDS = 10.0
# The pause after a rewrite, in units of the time that it took. Requests gather meanwhile.
_PAUSE_PER_REWRITE = 4

# The counts for deleted models, which have none of their own left.
_SHARED_COUNTS = "modeshift:rewrites"
_ASK = "#!lua flags=allow-oom\nredis.call('HINCRBY', KEYS[1], 'rewrites_asked', 1)"
_NOTE_DONE = """#!lua flags=allow-oom
if redis.call('EXISTS', KEYS[1]) == 1 then redis.call('HSET', KEYS[1], 'rewrites_done', ARGV[1]) end
"""


async def ask_for_rewrite(client: Any) -> None:
    await client.eval(_ASK, 1, _SHARED_COUNTS)


class Rewriter:
    def __init__(self, client: Any, models: Callable[[], Iterable[ModelKeys]]) -> None:
        self._client = client
        self._models = models
        self._stopping = asyncio.Event()
        self._task = asyncio.create_task(self._run())

    async def stop(self) -> None:
        """Does what is due first. If that takes long, it is left for the next start."""
        self._stopping.set()
        await asyncio.wait([self._task], timeout=_STOP_SECONDS)
        # More than once, since Python 3.11's `wait_for`, which redis-py calls, can swallow it.
        while self._task.cancel():
            await asyncio.wait([self._task], timeout=_POLL_SECONDS)

    async def _run(self) -> None:
        while True:
            is_last, began = self._stopping.is_set(), time.monotonic()
            try:
                await self._rewrite_if_asked()
                pause = max(_CHECK_SECONDS, (time.monotonic() - began) * _PAUSE_PER_REWRITE)
            except StoreError as error:
                logger.error("%s", error)
                pause = _RETRY_SECONDS
            except REDIS_FAULTS as error:
                logger.warning("the data folder cannot be checked: %s", type(error).__name__)
                pause = _CHECK_SECONDS
            if is_last:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await self._stopping.wait()

    async def _rewrite_if_asked(self) -> None:
        due: dict[str, int] = {}
        models = list(self._models())
        for counts in [_SHARED_COUNTS, *(keys("counts") for keys in models)]:
            fields = "rewrites_asked", "rewrites_done", "order"
            asked, done, travellers = await self._client.hmget(counts, fields)
            # The first release counted nothing, so its erasures may still be on disk.
            if int(asked or 0) > int(done or 0) or (travellers and done is None):
                due[counts] = int(asked or 0)
        if due:
            await self._rewrite()
        for counts, asked in due.items():
            # A model that has gone meanwhile may have left its name to one that counts anew.
            held = {keys("counts") for keys in self._models() if keys in models}
            if counts == _SHARED_COUNTS or counts in held:
                await self._client.eval(_NOTE_DONE, 1, counts, asked)

    async def _rewrite(self) -> None:
        # Redis refuses a rewrite while one runs, and that one may have begun too early.
        before = await self._until_idle()
        await self._client.bgrewriteaof()
        after = await self._until_idle()
        # A server that has started again reports no failure.
        if after["run_id"] != before["run_id"] or after["aof_last_bgrewrite_status"] != "ok":
            raise StoreError(
                "erased data is still on disk, since a rewrite of the data folder failed; it "
                "will be tried again, and redis.log there may say why"
            )

    async def _until_idle(self) -> dict[str, Any]:
        while True:
            info: dict[str, Any] = await self._client.info("server", "persistence")
            if not (info["aof_rewrite_in_progress"] or info["aof_rewrite_scheduled"]):
                return info
            await asyncio.sleep(_POLL_SECONDS)
