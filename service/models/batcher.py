"""Requests that arrive together, handled together."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from service.store.connection import REDIS_FAULTS

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_ITEMS = 64
_LONGEST_WAIT_SECONDS = 0.003


class Batcher(Generic[Item, Result]):
    """Gathers what comes in one turn of the event loop, so a lone request waits for no other.

    While earlier items are under way, it gathers until it has as many, they are done, or a few
    milliseconds have passed. Under load, one half is then worked on while Redis stores the other.

    `handle` gives a result for each item. If it raises, it must have changed nothing, since the
    items are then tried one by one: only the request at fault gets the error.
    """

    def __init__(self, handle: Callable[[list[Item]], Awaitable[list[Result]]]) -> None:
        self._handle = handle
        self._gathered: list[tuple[Item, asyncio.Future[Result]]] = []
        self._running: dict[asyncio.Task[None], int] = {}
        self._start_call: asyncio.Handle | None = None
        self._is_due = False

    async def __call__(self, item: Item) -> Result:
        loop = asyncio.get_running_loop()
        result: asyncio.Future[Result] = loop.create_future()
        self._gathered.append((item, result))
        if len(self._gathered) == _MOST_ITEMS:
            self._start()
        else:
            self._plan(loop)
        return await result

    def _plan(self, loop: asyncio.AbstractEventLoop) -> None:
        if self._is_due or not self._gathered:
            return
        if len(self._gathered) >= sum(self._running.values()):
            if self._start_call is not None:
                self._start_call.cancel()
            self._start_call, self._is_due = loop.call_soon(self._start), True
        elif self._start_call is None:
            self._start_call = loop.call_later(_LONGEST_WAIT_SECONDS, self._start)

    def _start(self) -> None:
        if self._start_call is not None:
            self._start_call.cancel()
        batch, self._gathered, self._start_call, self._is_due = self._gathered, [], None, False
        task = asyncio.create_task(self._run(batch))
        self._running[task] = len(batch)
        task.add_done_callback(self._finish)

    def _finish(self, task: asyncio.Task[None]) -> None:
        del self._running[task]
        self._plan(task.get_loop())

    async def _run(self, batch: list[tuple[Item, asyncio.Future[Result]]]) -> None:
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
