"""Where the tasks of an evaluation run."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ensemble.monitoring.alarms import AlarmCheck

T = TypeVar("T")


class Dispatcher(Executor):
    """Runs alarm checks in this process, and hands the scheduler's other tasks to the workers.

    An alarm check is short and due at once. Behind a long fit, it would hold up the stream.
    """

    def __init__(self, workers: Executor) -> None:
        self._workers = workers
        self._thread_pools = ThreadpoolController()

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        if not isinstance(args[0], AlarmCheck):
            return self._workers.submit(fn, *args, **kwargs)
        outcome: Future[T] = Future()
        # One thread, as in a worker.
        with self._thread_pools.limit(limits=1):
            outcome.set_result(fn(*args, **kwargs))
        return outcome
