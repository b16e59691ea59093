"""The way into Redis, whether it is one server, a cluster or behind Sentinel."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import cache, partial
from hashlib import sha1
from importlib.resources import files
from typing import Any

from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import NoScriptError, RedisError, ResponseError

from ensemble.errors import StoreError
from ensemble.host.settings import ServiceSettings
from ensemble.log.export import FORMAT as FORMAT
from service.store.clients import ClusterClient, FaultLog, ServerClient
from service.store.embedded import disk_fault, embedded_redis, running_redis
from service.store.faults import REDIS_FAULTS as REDIS_FAULTS
from service.store.sentinel import (
    SENTINEL_URL_RULE,
    following_sentinels,
    is_sentinel_url,
    sentinel_client,
)

logger = logging.getLogger(__name__)

ITEMS_A_CALL = 250
"""Redis serves nobody else while a script runs, so one takes at most this many trips."""

_FORMAT_KEY = "modeshift:format"
_BATCH_SECONDS = 0.02
_OPTIONS: dict[str, Any] = {
    "protocol": 2,
    "socket_connect_timeout": 2,
    "socket_timeout": 8,
    "max_connections": 4096,
}


@asynccontextmanager
async def open_redis(settings: ServiceSettings, *, share: bool = False) -> AsyncIterator[Any]:
    """The user's Redis, or an embedded one. With `share`, that of a running service will do."""
    async with AsyncExitStack() as stack:
        if settings.redis is not None:
            url = settings.redis.get_secret_value()
        else:
            running = running_redis(settings.data_dir) if share else None
            url = running or stack.enter_context(embedded_redis(settings.data_dir))
        client = _client_for(url)
        if settings.redis is None:
            client.why_down = partial(disk_fault, settings.data_dir)
        if is_sentinel_url(url):
            await stack.enter_async_context(following_sentinels(client))
        client = await _connect(client, url)
        client.faults = FaultLog()
        stack.push_async_callback(client.aclose)
        yield client


def _client_for(url: str) -> Any:
    make: Any = ServerClient.from_url
    rule = "redis://:PASSWORD@HOST:PORT, or rediss:// for TLS"
    if is_sentinel_url(url):
        make, rule = sentinel_client, SENTINEL_URL_RULE
    try:
        # The caller retries, since it alone knows what is safe to send twice.
        client = make(url, retry=Retry(NoBackoff(), 0), **_OPTIONS)
        client.connection_pool.make_connection()  # Or a wrong option would only show later.
    except (ValueError, TypeError, RedisError):
        # Not the parser's own words, which can quote the password.
        raise StoreError(
            f"the Redis URL is wrong: write {rule}, "
            "with the password percent-encoded and only redis-py's options after a `?`"
        ) from None
    return client


async def _connect(client: Any, url: str) -> Any:
    """This client or one for its cluster, if this version can read the data."""
    try:
        info = await _describe(client)
        if int(str(info["redis_version"]).split(".")[0]) < 7:
            raise StoreError(f"Redis is version {info['redis_version']}; use 7 or later")
        await _warn_of_risks(client, info)
        if info.get("cluster_enabled"):
            await client.aclose()
            # One retry finds a slot that has moved. More would only put off the 503.
            once = Retry(NoBackoff(), 1)
            client = ClusterClient.from_url(
                url, require_full_coverage=False, retry=once, **_OPTIONS
            )
        await check_format(client)
    except REDIS_FAULTS as error:
        await client.aclose()
        raise StoreError(f"cannot use Redis at {_without_password(url)}: {error}") from None
    except StoreError:
        await client.aclose()
        raise
    return client


async def _describe(client: Any) -> dict[str, Any]:
    """What INFO says. It is in @dangerous, so a user may get only the little that HELLO says."""
    with suppress(ResponseError):
        return dict(await client.info())
    reply = await client.execute_command("HELLO", _OPTIONS["protocol"])
    hello = dict(zip(reply[::2], reply[1::2], strict=True))
    version, is_cluster = hello[b"version"].decode(), hello[b"mode"] == b"cluster"
    return {"redis_version": version, "cluster_enabled": is_cluster}


async def check_format(client: Any) -> None:
    stored = await client.get(_FORMAT_KEY)
    if stored is None:
        await client.set(_FORMAT_KEY, FORMAT, nx=True)
    elif not stored.isdigit() or int(stored) > FORMAT:
        raise StoreError(
            f"the stored data has format {stored.decode(errors='replace')}, and this version "
            f"reads up to {FORMAT}; it was left untouched: upgrade modeshift"
        )


async def take_format(client: Any) -> None:
    """Before writing what an older release would misread. Older entries are read as they are."""
    await check_format(client)
    if int(await client.get(_FORMAT_KEY)) < FORMAT:
        await client.set(_FORMAT_KEY, FORMAT)


async def _warn_of_risks(client: Any, info: dict[str, Any]) -> None:
    if "aof_enabled" not in info:
        logger.warning(
            "Redis does not show its settings; see that it has appendonly yes, "
            "appendfsync always and maxmemory-policy noeviction"
        )
        return
    policy = info.get("maxmemory_policy", "noeviction")
    if policy != "noeviction":
        logger.warning("Redis may evict trips (%s); set maxmemory-policy noeviction", policy)
    if not info["aof_enabled"]:
        logger.warning("Redis does not persist each write; set appendonly yes")
        return
    try:
        syncing = (await client.config_get("appendfsync")).get("appendfsync", "always")
    except ResponseError:
        return  # Hosted servers often hide CONFIG.
    if syncing != "always":
        logger.warning("Redis can lose its last writes in a power cut; set appendfsync always")


def _without_password(url: str) -> str:
    return re.sub(r"//[^/]*@", "//", re.split(r"[?#]", url)[0], count=1)


class ModelKeys:
    """One model's corner of Redis. Its keys share a hash tag, so a script may use them all."""

    def __init__(self, client: Any, model: str) -> None:
        self.client = client
        self.model = model
        self.prefix = f"modeshift:{{{model}}}:"
        # While a cluster moves the slot, each of two nodes has a part of the model. Both refuse a
        # script that declares two missing keys, so these must never exist. One is not enough.
        self._declared = self.prefix, self("absent")

    def __call__(self, name: str) -> str:
        return self.prefix + name

    async def run(self, script: str, *arguments: bytes | str | float) -> Any:
        """Run a script of the `lua` folder: one atomic step."""
        while True:
            try:
                return await self._evaluate(script, arguments)
            except ResponseError as error:
                if not str(error).startswith("HELD"):
                    raise
            if not await self.run("write_part"):
                await asyncio.sleep(_BATCH_SECONDS)

    async def run_in_parts(self, script: str, items: Sequence[str | bytes]) -> list[Any]:
        """For a script that reads something for each of its arguments."""
        parts = (items[at : at + ITEMS_A_CALL] for at in range(0, len(items), ITEMS_A_CALL))
        return [each for part in parts for each in await self.run(script, *part)]

    async def finish_batch(self) -> None:
        """Write what is left of a large batch: see batches.py."""
        while await self.run("write_part"):
            pass

    async def _evaluate(self, script: str, arguments: tuple[bytes | str | float, ...]) -> Any:
        source, digest = _script(script)
        try:
            return await self.client.evalsha(digest, 2, *self._declared, *arguments)
        except NoScriptError:
            return await self.client.eval(source, 2, *self._declared, *arguments)


@cache
def _script(name: str) -> tuple[str, str]:
    source = _source(name)
    return source, sha1(source.encode(), usedforsecurity=False).hexdigest()


def _source(name: str) -> str:
    """The script with the files that it asks for by `-- uses` put in place."""
    lines = (files(__package__) / "lua" / f"{name}.lua").read_text().splitlines(keepends=True)
    return "".join(
        _source(line.split()[-1]) if line.startswith("-- uses ") else line for line in lines
    )
