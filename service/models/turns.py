"""Long work in short turns, so that requests are answered meanwhile."""

import asyncio
import time
from collections.abc import AsyncIterator, Coroutine, Iterable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from ensemble.log.replay import Learnt, Steps
from service.store.connection import REDIS_FAULTS
from service.store.lease import Lease, LeaseLost

Item = TypeVar("Item")

TURN_SECONDS = 0.004
"""The longest that learning keeps requests waiting."""
# A thread cannot be cancelled, so it comes back this often.
_THREAD_TURN_SECONDS = 0.05
_CANCEL_SECONDS = 0.2


async def in_turns(items: Iterable[Item]) -> AsyncIterator[Item]:
    turn_ends = time.monotonic() + TURN_SECONDS
    for item in items:
        yield item
        if time.monotonic() > turn_ends:
            await asyncio.sleep(0)
            turn_ends = time.monotonic() + TURN_SECONDS


async def drive(
    steps: Steps, *, is_shared: bool = False, rest: float = 0, stopping: asyncio.Event | None = None
) -> list[Learnt]:
    """Take the steps of a replay, on another thread unless requests share its engine.

    After each turn it leaves the processor to others for `rest` times as long. If `stopping` is
    set while it waits for a fit, it gives up there.
    """
    learnt: list[Learnt] = []

    def take_turn(seconds: float) -> Future[Any] | bool:
        """Returns a fit to wait for, or whether steps are left."""
        ends = time.monotonic() + seconds
        for step in steps:
            if isinstance(step, Future):
                return step
            learnt.extend([step] if step else ())
            if time.monotonic() > ends:
                return True
        return False

    seconds = TURN_SECONDS if is_shared else _THREAD_TURN_SECONDS
    while left := take_turn(seconds) if is_shared else await asyncio.to_thread(take_turn, seconds):
        if left is True:
            await asyncio.sleep(rest * seconds)
        elif stopping and stopping.is_set():
            break
        else:
            await _until_done(left)
    return learnt


async def while_leased(lease: Lease, *duties: Coroutine[Any, Any, None]) -> None:
    """Until one of them ends. Raises `LeaseLost`, or a Redis error, once the lease is in doubt."""
    tasks = [asyncio.create_task(duty) for duty in (lease.keep(), *duties)]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        # More than once, since Python 3.11's `wait_for`, which redis-py calls, can swallow it.
        while [task for task in tasks if task.cancel()]:
            await asyncio.wait(tasks, timeout=_CANCEL_SECONDS)
        await asyncio.gather(*tasks, return_exceptions=True)
        # After a failure too: its cause may lie with this machine, and spare a standby.
        with suppress(LeaseLost, *REDIS_FAULTS):
            await lease.release()


async def _until_done(task: Future[Any]) -> None:
    """Or for a moment."""
    waiter = asyncio.wrap_future(task)
    try:
        await asyncio.wait([waiter], timeout=_CANCEL_SECONDS)
    finally:
        if not waiter.cancel():
            waiter.exception()  # The engine reports it; asyncio need not.
