"""The right to write a model. Redis refuses every write that carries an older token."""

import asyncio
import secrets
from typing import Any, Self

from ensemble.log.entries import Entry
from service.store.connection import ModelKeys


class LeaseLost(Exception):
    """Another leader has taken the model over, or Redis has lost labels that this one learnt."""


class Lease:
    def __init__(self, keys: ModelKeys, token: bytes, milliseconds: int) -> None:
        self._keys = keys
        self._token = token
        self._milliseconds = milliseconds
        self._last_learnt = b"0 "

    @classmethod
    async def acquire(
        cls, keys: ModelKeys, owner: str, seconds: float, *, force: bool
    ) -> Self | None:
        """An owner that was cut off from Redis need not wait for its own lease to run out."""
        milliseconds = round(seconds * 1000)
        token = await keys.run("acquire", owner, secrets.token_hex(8), milliseconds, int(force))
        return None if token is None else cls(keys, token, milliseconds)

    async def keep(self) -> None:
        while True:
            await asyncio.sleep(self._milliseconds / 5000)
            await self.write("renew", self._milliseconds)

    async def release(self) -> None:
        await self.write("renew", 0)

    async def record_progress(self, last: Entry, score_window: int, *answers: bytes | str) -> None:
        """`answers` are trip ids, each followed by the prediction that the leader made for it."""
        await self.write("progress", last.position, _id_of(last), score_window, *answers)
        self.rest_on(last)

    def rest_on(self, last: Entry | None) -> None:
        """Later writes are refused unless the log still holds this entry."""
        self._last_learnt = b"%d %b" % (last.position, _id_of(last)) if last else b"0 "

    async def write(self, script: str, *arguments: bytes | str | float) -> Any:
        reply = await self._keys.run(script, self._token + b" " + self._last_learnt, *arguments)
        if reply is None:
            raise LeaseLost
        return reply


def _id_of(entry: Entry) -> bytes:
    """As `fence.lua` takes it."""
    return b"\xff" if entry.kind == "unreadable" else entry.trip_id.encode()
