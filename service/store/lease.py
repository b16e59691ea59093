"""The right to write a model. Redis refuses every write that carries an older token."""

import secrets
from typing import Any, Self

from service.store.connection import ModelKeys


class LeaseLost(Exception):
    """Another learner has taken the model over."""


class Lease:
    def __init__(self, keys: ModelKeys, token: bytes, milliseconds: int) -> None:
        self._keys = keys
        self._token = token
        self._milliseconds = milliseconds

    @classmethod
    async def acquire(cls, keys: ModelKeys, seconds: float, *, force: bool) -> Self | None:
        milliseconds = round(seconds * 1000)
        token = await keys.run("acquire", secrets.token_hex(8), milliseconds, int(force))
        return None if token is None else cls(keys, token, milliseconds)

    async def renew(self) -> None:
        await self.write("renew", self._milliseconds)

    async def release(self) -> None:
        await self.write("renew", 0)

    async def write(self, script: str, *arguments: bytes | str | float) -> Any:
        reply = await self._keys.run(script, self._token, *arguments)
        if reply is None:
            raise LeaseLost
        return reply
