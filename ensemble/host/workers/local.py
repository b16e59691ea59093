"""The processes that run fits and drift checks."""

import os
import pickle
import signal
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from functools import partial
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import loky

from ensemble.host.workers.dask import DaskPool

P = ParamSpec("P")
T = TypeVar("T")

# A task that kills this many workers in a row is itself the cause.
_ATTEMPTS = 5
_BEHIND_REQUESTS = 5
# A pipe takes this much in one write, which a kill cannot cut in two.
_ATOMIC_BYTES = 256
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def open_workers(workers: int | None = None, dask: str | None = None) -> Executor:
    """Local processes, or the Dask cluster at that address."""
    return WorkerPool(workers) if dask is None else DaskPool(dask, WorkerPool(workers))


class WorkerPool(Executor):
    """Fresh processes (LightGBM can hang in a forked one). A lost worker costs a retry."""

    def __init__(self, workers: int | None = None, niceness: int = _BEHIND_REQUESTS) -> None:
        self._niceness = niceness
        self._workers = workers or max(1, min(loky.cpu_count() - 1, 4))
        self._lock = threading.Lock()
        self._pool: Any = None
        self._closed = False

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        outcome: Future[T] = Future()
        outcome.set_running_or_notify_cancel()

        def attempt(left: int, broken: Any = None) -> None:
            def finish(tried: Future[bytes | Path]) -> None:
                error = tried.exception()
                if error is None:
                    try:
                        outcome.set_result(_collect(tried.result()))
                    except Exception as unreadable:
                        outcome.set_exception(unreadable)
                elif isinstance(error, BrokenExecutor) and left > 1:
                    # Not on this thread: it belongs to the pool that is being torn down.
                    threading.Thread(target=attempt, args=(left - 1, pool), daemon=True).start()
                else:
                    outcome.set_exception(error)

            with self._lock:
                if self._closed:
                    outcome.set_exception(RuntimeError("the workers have been shut down"))
                    return
                if self._pool is None or self._pool is broken:
                    self._pool = self._start()
                pool = self._pool
                try:
                    tried = pool.submit(_deliver, partial(fn, *args, **kwargs))
                except BrokenExecutor as error:
                    tried = Future()
                    tried.set_exception(error)
            tried.add_done_callback(finish)

        attempt(_ATTEMPTS)
        return outcome

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Unfinished work is dropped: whoever needs it starts it again."""
        with self._lock:
            self._closed = True
        if self._pool is not None:
            self._pool.shutdown(wait=wait, kill_workers=True)

    def _start(self) -> Any:
        return loky.ProcessPoolExecutor(
            self._workers,
            initializer=_become_worker,
            initargs=(os.getpid(), self._niceness),
            env=_ONE_THREAD,
        )


def _deliver(call: Callable[[], object]) -> bytes | Path:
    """By file: loky waits for ever on a worker that is killed halfway through a message."""
    result = pickle.dumps(call(), pickle.HIGHEST_PROTOCOL)
    if len(result) <= _ATOMIC_BYTES:
        return result
    path = None
    try:
        with tempfile.NamedTemporaryFile(prefix="modeshift-", delete=False) as file:
            path = Path(file.name)
            file.write(result)
    except OSError:  # No room, so the pipe must do.
        if path is not None:
            path.unlink(missing_ok=True)
        return result
    return path


def _collect(delivery: bytes | Path) -> Any:
    if isinstance(delivery, bytes):
        return pickle.loads(delivery)
    try:
        return pickle.loads(delivery.read_bytes())
    finally:
        delivery.unlink(missing_ok=True)


def _become_worker(parent: int, niceness: int) -> None:
    # Ctrl-C reaches the whole process group, and it is for the parent to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.nice(niceness)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
