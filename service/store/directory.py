"""Which models exist, and how many leaders there are to share them."""

import secrets
from typing import Any

from ensemble.errors import ServiceError

_MODELS = "modeshift:models"
_LEARNERS = "modeshift:learners"

_ADD_WITHIN_LIMIT = """
if redis.call('SISMEMBER', KEYS[1], ARGV[1]) == 1 then return 1 end
if redis.call('SCARD', KEYS[1]) >= tonumber(ARGV[2]) then return 0 end
return redis.call('SADD', KEYS[1], ARGV[1])
"""
_CHECK_IN = """#!lua flags=allow-oom
local now = tonumber(redis.call('TIME')[1])
redis.call('ZADD', KEYS[1], now, ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now - ARGV[2])
return redis.call('ZCARD', KEYS[1])
"""
_SECONDS_UNTIL_GONE = 5


class Directory:
    def __init__(self, client: Any, max_models: int) -> None:
        self._client = client
        self._max_models = max_models
        self.leader_id = secrets.token_hex(8)

    async def models(self) -> list[str]:
        return sorted(name.decode() for name in await self._client.smembers(_MODELS))

    async def add(self, model: str) -> None:
        if not await self._client.eval(_ADD_WITHIN_LIMIT, 1, _MODELS, model, self._max_models):
            raise self._no_room(model)

    async def remove(self, model: str) -> None:
        await self._client.srem(_MODELS, model)

    async def require_room(self, *models: str) -> None:
        listed = await self.models()
        new = [model for model in models if model not in listed]
        if new and len(listed) + len(new) > self._max_models:
            raise self._no_room(new[-1])

    async def check_in(self) -> int:
        """Say that this leader is alive. Returns how many are."""
        arguments = _LEARNERS, self.leader_id, _SECONDS_UNTIL_GONE
        return int(await self._client.eval(_CHECK_IN, 1, *arguments))

    async def check_out(self) -> None:
        await self._client.zrem(_LEARNERS, self.leader_id)

    def _no_room(self, model: str) -> ServiceError:
        detail = (
            f"name: {model!r} would pass the limit of {self._max_models} models; raise max_models"
        )
        return ServiceError(422, detail, field="name")
