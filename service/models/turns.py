"""Learning in short turns, so that requests on the same event loop are answered between them."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

from ensemble.engine import Engine
from ensemble.log.entries import Entry, apply

Item = TypeVar("Item")

TURN_SECONDS = 0.004
"""The longest that learning keeps requests waiting."""


async def in_turns(items: Iterable[Item], seconds: float = TURN_SECONDS) -> AsyncIterator[Item]:
    turn_ends = time.monotonic() + seconds
    for item in items:
        yield item
        if time.monotonic() > turn_ends:
            await asyncio.sleep(0)
            turn_ends = time.monotonic() + seconds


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
