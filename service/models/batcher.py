"""Requests that arrive together, handled together."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from service.store.connection import REDIS_FAULTS

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_ITEMS = 64


class Batcher(Generic[Item, Result]):
    """Gathers what comes in one turn of the event loop, so a lone request waits for no other.

    `handle` gives a result for each item. If it raises, it must have changed nothing, since the
    items are then tried one by one: only the request at fault gets the error.
    """

    def __init__(self, handle: Callable[[list[Item]], Awaitable[list[Result]]]) -> None:
        self._handle = handle
        self._gathered: list[tuple[Item, asyncio.Future[Result]]] = []
        self._running: set[asyncio.Task[None]] = set()

    async def __call__(self, item: Item) -> Result:
        if not self._gathered or len(self._gathered) == _MOST_ITEMS:
            self._gathered = []
            task = asyncio.create_task(self._run(self._gathered))
            self._running.add(task)
            task.add_done_callback(self._running.discard)
        result: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._gathered.append((item, result))
        return await result

    async def _run(self, batch: list[tuple[Item, asyncio.Future[Result]]]) -> None:
        if batch is self._gathered:
            self._gathered = []
        try:
            results = await self._handle([item for item, _ in batch])
        except Exception as error:
            # After a fault in Redis, there is no telling what was stored.
            if len(batch) > 1 and not isinstance(error, REDIS_FAULTS):
                await asyncio.gather(*(self._run([alone]) for alone in batch))
            for _, waiter in batch:
                if not waiter.done():
                    waiter.set_exception(error)
        else:
            for (_, waiter), result in zip(batch, results, strict=True):
                if not waiter.done():
                    waiter.set_result(result)
