"""Reading on in time that would be spent waiting."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, wait
from typing import Any, TypeVar

Item = TypeVar("Item")


class ReadAhead(Iterator[Item]):
    """The source's items and then its error, in their order, however early they were read."""

    def __init__(self, source: Iterable[Item], most: int) -> None:
        self._source = iter(source)
        self._most = most
        self._ready: deque[Item] = deque()
        self._end: Exception | None = None

    def __next__(self) -> Item:
        if self._ready:
            return self._ready.popleft()
        if self._end is not None:
            raise self._end
        return next(self._source)

    def wait_for(self, work: Future[Any]) -> None:
        """Meanwhile, read until `most` items are ready."""
        while not work.done() and self._read_one():
            pass
        wait([work])

    def peek(self) -> Iterator[Item]:
        """Up to `most` of the items to come, which stay to come."""
        yield from list(self._ready)
        while self._read_one():
            yield self._ready[-1]

    def _read_one(self) -> bool:
        if self._end is None and len(self._ready) < self._most:
            try:
                self._ready.append(next(self._source))
                return True
            except Exception as end:
                self._end = end
        return False
