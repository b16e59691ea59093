"""Fits and studies on a Dask cluster."""

import logging
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, ParamSpec, TypeVar

from ensemble.errors import ConfigError

logger = logging.getLogger(__name__)

P = ParamSpec("P")
T = TypeVar("T")


class DaskPool(Executor):
    """Dask retries a lost worker's task. What it gives up on runs on `fallback` instead."""

    def __init__(self, address: str, fallback: Executor) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ConfigError("--dask needs Dask: run pip install distributed") from None
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConfigError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._fallback = fallback
        self._running: set[Any] = set()  # Dask drops a task whose future nobody holds.
        self._closed = False

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        # As one opaque call, since Dask would look for its own tasks inside the arguments.
        call = partial(fn, *args, **kwargs)
        outcome: Future[T] = Future()
        outcome.set_running_or_notify_cancel()

        def settle(local: Future[T]) -> None:
            if (error := local.exception()) is None:
                outcome.set_result(local.result())
            else:
                outcome.set_exception(error)

        def run_here(error: BaseException) -> None:
            if not self._closed:
                logger.warning("Dask failed a task (%s); running it here", type(error).__name__)
                self._fallback.submit(call).add_done_callback(settle)

        def finish(remote: Any) -> None:
            self._running.discard(remote)
            try:
                outcome.set_result(remote.result())
            except BaseException as error:
                run_here(error)

        try:
            remote = self._client.submit(call, pure=False)
        except Exception as error:
            run_here(error)
        else:
            self._running.add(remote)
            remote.add_done_callback(finish)
        return outcome

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed = True
        self._client.close()
        self._fallback.shutdown(wait)
