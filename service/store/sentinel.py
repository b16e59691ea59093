"""Finding the primary through Redis Sentinel."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import unquote, urlsplit

from redis.asyncio.connection import parse_url
from redis.asyncio.sentinel import MasterNotFoundError, Sentinel

from service.store.clients import ServerClient
from service.store.faults import REDIS_FAULTS, NoPrimary

logger = logging.getLogger(__name__)

SENTINEL_URL_RULE = (
    "redis+sentinel://:PASSWORD@HOST:PORT,HOST:PORT/NAME/DB, or rediss+sentinel:// for TLS"
)

_URL = re.compile(
    r"(?P<scheme>rediss?)\+sentinel://(?P<user>[^/?#]*@)?(?P<hosts>[^/?#@]+)"
    r"/(?P<name>[^/?#@]+)(?P<db>/\d*)?(?P<query>\?[^#]*)?",
    re.IGNORECASE,
)
_DEFAULT_PORT = 26379
# Short, since the next sentinel is asked only when this one has failed.
_TIMEOUTS = {"socket_connect_timeout": 1, "socket_timeout": 1}
_WATCH_SECONDS = 0.5


class _Sentinels(Sentinel):
    async def discover_master(self, service_name: str) -> Any:
        known = list(self.sentinels)
        try:
            return await super().discover_master(service_name)
        except MasterNotFoundError as error:
            # redis-py lists each sentinel that failed, with its settings and its reply.
            failures = str(error)
        finally:
            # It moves the one that answered to the front, and two calls at once can lose another.
            self.sentinels = list(dict.fromkeys([*self.sentinels, *known]))
        if "AuthenticationError" in failures:
            raise NoPrimary("Redis Sentinel refuses the sentinel_password, or wants one")
        if all(repr(sentinel) in failures for sentinel in self.sentinels):
            raise NoPrimary("Redis Sentinel is out of reach")
        raise NoPrimary("Redis Sentinel knows no working primary by the name in the URL")


def is_sentinel_url(url: str) -> bool:
    return url.partition(":")[0].lower().endswith("+sentinel")


def sentinel_client(url: str, **defaults: Any) -> Any:
    """Raises ValueError or TypeError if the URL is wrong."""
    if (parts := _URL.fullmatch(url)) is None:
        raise ValueError("not a Sentinel URL")
    options: dict[str, Any] = dict(parse_url(parts.expand(r"\g<scheme>://\g<user>\g<db>\g<query>")))
    if options.pop("connection_class", None):
        options["ssl"] = True
    of_sentinels = {name: value for name, value in options.items() if name.startswith("ssl")}
    for name in ("username", "password"):
        of_sentinels[name] = options.pop(f"sentinel_{name}", None)
    sentinels = _Sentinels(
        [_address(host) for host in parts["hosts"].split(",")],
        sentinel_kwargs={"protocol": defaults["protocol"], **_TIMEOUTS, **of_sentinels},
    )
    return sentinels.master_for(unquote(parts["name"]), ServerClient, **defaults | options)


def _address(text: str) -> tuple[str, int]:
    parts = urlsplit(f"//{text.strip()}")
    if not parts.hostname:
        raise ValueError("a sentinel has no host")
    return parts.hostname, parts.port or _DEFAULT_PORT


@asynccontextmanager
async def following_sentinels(client: Any) -> AsyncIterator[None]:
    """Leaves a primary as soon as the sentinels name another.

    redis-py asks them only when it connects. A replaced primary can go on taking writes for
    many seconds, and all of those are lost.
    """
    pool = client.connection_pool

    async def watch() -> None:
        known = None
        while True:
            with suppress(*REDIS_FAULTS):
                named = await pool.sentinel_manager.discover_master(pool.service_name)
                if pool.master_address not in (None, named):
                    await client.drop_connections()
                if known not in (None, named):
                    logger.warning("Redis Sentinel names a new primary, %s:%s", *named)
                known = named
            await asyncio.sleep(_WATCH_SECONDS)

    watching = asyncio.create_task(watch())
    try:
        yield
    finally:
        # More than once, since Python 3.11's `wait_for`, which redis-py calls, can swallow it.
        while watching.cancel():
            await asyncio.wait([watching], timeout=_WATCH_SECONDS)
        await pool.sentinel_manager.aclose()
