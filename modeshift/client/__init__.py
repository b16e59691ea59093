"""The service, from Python. The calls are in `calls.py`; here is how each client waits."""

import asyncio
import time as clock
from collections.abc import Callable
from typing import Any, Literal, Self, TypeVar

import httpx

from modeshift.client.calls import Calls

__all__ = ["AsyncClient", "Client"]

Result = TypeVar("Result")


class Client(Calls[Literal["blocking"]]):
    """A connection to a running service.

    It gives each trip an id before sending it, so it can retry a busy or unreachable service
    `retries` times, with back-off, and nothing is learnt twice. Other refusals raise
    `ServiceError` at once. `key` defaults to the variable MODESHIFT_KEY. NumPy's scalars count as
    Python's, and NaN and pandas' NA and NaT as missing.
    """

    _blocks = True

    def close(self) -> None:
        """Close its connections."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open(self, **options: Any) -> None:
        self._http = httpx.Client(**options)

    async def _exchange(self, method: str, path: str, content: bytes | None) -> httpx.Response:
        return self._http.request(method, path, content=content)

    async def _pause(self, seconds: float) -> None:
        clock.sleep(seconds)  # noqa: ASYNC251 (this client blocks)

    async def _compute(self, work: Callable[[], Result]) -> Result:
        return work()


class AsyncClient(Calls[Literal["awaited"]]):
    """`Client` for asyncio: the same arguments, retries and calls, each of which is awaited.

    Use it in `async with`, or call `aclose` when done. Many tasks may share one.
    """

    _blocks = False

    async def aclose(self) -> None:
        """Close its connections."""
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    def _open(self, **options: Any) -> None:
        self._http = httpx.AsyncClient(**options)

    async def _exchange(self, method: str, path: str, content: bytes | None) -> httpx.Response:
        return await self._http.request(method, path, content=content)

    async def _pause(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def _compute(self, work: Callable[[], Result]) -> Result:
        return await asyncio.to_thread(work)
