"""redis-py's clients, made to say why a command failed and to follow a failover."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from redis.asyncio import Redis, RedisCluster
from redis.exceptions import ConnectionError as Disconnected
from redis.exceptions import NoScriptError, RedisError, ResponseError

from service.store.faults import REDIS_FAULTS, cause_of, code_of, may_have_moved

logger = logging.getLogger(__name__)
# A command such as `export` ends with the cause anyway, and should not print it twice.
logger.addHandler(logging.NullHandler())

_LOG_SECONDS = 10
_DROP_SECONDS = 0.5


class FaultLog:
    """Logs each cause now and then, since in an outage every request meets it."""

    def __init__(self) -> None:
        self._logged_at: dict[str, float] = {}

    def note(self, error: BaseException) -> None:
        cause, now = cause_of(error), time.monotonic()
        if now - self._logged_at.get(cause, -math.inf) > _LOG_SECONDS:
            self._logged_at[cause] = now
            logger.error("%s", cause)


class _NamingCauses:
    faults: FaultLog | None = None
    """Set once the client is in use. A failure to connect is reported by whoever tried."""
    why_down: Callable[[], RedisError | None] | None = None
    """Set for a server of our own, to find a better cause than a lost connection."""

    async def execute_command(self, *args: Any, **options: Any) -> Any:
        try:
            return await super().execute_command(*args, **options)  # type: ignore[misc]
        except NoScriptError:
            raise
        except REDIS_FAULTS as error:
            if isinstance(error, ResponseError):
                # Here, so that no caller can print what Redis quoted.
                error.args = (f"{code_of(error) or 'ERR'}: {cause_of(error)}",)
            known = self.why_down() if self.why_down and type(error) is Disconnected else None
            if self.faults is not None:
                self.faults.note(known or error)
            if known:
                raise known from error
            raise


class ClusterClient(_NamingCauses, RedisCluster):  # type: ignore[misc]
    """It finds a new primary by itself, from the cluster's map of slots."""


class ServerClient(_NamingCauses, Redis):  # type: ignore[misc]
    """For one primary, at an address that may move or through Sentinel."""

    _dropped_at = -math.inf

    async def execute_command(self, *args: Any, **options: Any) -> Any:
        try:
            return await super().execute_command(*args, **options)
        except REDIS_FAULTS as error:
            # Not at every error, or a Redis that stays read-only gets a connection per request.
            if may_have_moved(error) and time.monotonic() - self._dropped_at > _DROP_SECONDS:
                await self.drop_connections()
            raise

    async def drop_connections(self) -> None:
        """Idle ones close now. Those in use, as by a blocking read, close after their answer."""
        self._dropped_at = time.monotonic()
        pool = self.connection_pool
        await pool.update_active_connections_for_reconnect()
        with suppress(*REDIS_FAULTS):
            async with pool._lock:  # Or a request could take one that is about to be closed.
                await pool.disconnect(inuse_connections=False)
