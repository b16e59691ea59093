"""Sums over several threads come out differently from machine to machine."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import RLock

from threadpoolctl import ThreadpoolController

# The limit is the whole process's, so one engine must not lift it while another relies on it.
_IN_USE = RLock()


@contextmanager
def one_thread() -> Iterator[None]:
    """For NumPy's linear algebra. It is quick enough for every few labels."""
    with _IN_USE, _thread_pools().limit(limits=1):
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
