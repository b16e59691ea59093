"""Learning in short turns, so that requests on the same event loop are answered between them."""

import asyncio
import time
from collections.abc import AsyncIterator, Coroutine, Iterable, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

from ensemble.engine import Engine
from ensemble.log.entries import Entry, apply

Item = TypeVar("Item")

TURN_SECONDS = 0.004
"""The longest that learning keeps requests waiting."""
_CANCEL_SECONDS = 0.2


async def in_turns(items: Iterable[Item], seconds: float = TURN_SECONDS) -> AsyncIterator[Item]:
    turn_ends = time.monotonic() + seconds
    for item in items:
        yield item
        if time.monotonic() > turn_ends:
            await asyncio.sleep(0)
            turn_ends = time.monotonic() + seconds


class Pace:
    """For work that can wait: it rests after each short turn, for as long as the turn took."""

    def __init__(self) -> None:
        self._began = time.monotonic()

    async def keep(self) -> None:
        if (took := time.monotonic() - self._began) > TURN_SECONDS / 2:
            await asyncio.sleep(min(took, 5 * TURN_SECONDS))
            self._began = time.monotonic()


async def run_until_one_ends(*duties: Coroutine[Any, Any, None]) -> None:
    tasks = [asyncio.create_task(duty) for duty in duties]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        # More than once, since Python 3.11's `wait_for`, which redis-py calls, can swallow it.
        while [task for task in tasks if task.cancel()]:
            await asyncio.wait(tasks, timeout=_CANCEL_SECONDS)
        await asyncio.gather(*tasks, return_exceptions=True)


async def learn_in_turns(engine: Engine, entries: Sequence[Entry]) -> None:
    rows = engine.prepare([entry.trip for entry in entries])
    async for entry, row in in_turns(zip(entries, rows, strict=True)):
        apply(engine, entry, row)
        await settle(engine)


async def settle(engine: Engine) -> None:
    while (unfinished := engine.advance()) is not None:
        await until_done(unfinished)


async def until_done(task: Future[Any], seconds: float | None = None) -> None:
    waiter = asyncio.wrap_future(task)
    try:
        await asyncio.wait([waiter], timeout=seconds)
    finally:
        if not waiter.cancel():
            waiter.exception()  # The engine reports it; asyncio need not.
