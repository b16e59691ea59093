"""Where each traveller and each source first came in the log, so that a removal can start there."""

from array import array
from bisect import bisect_left
from collections.abc import Iterable
from zlib import crc32

_MOST_NAMES = 4_000_000


class FirstEntries:
    """Names are kept as hashes. Two that share one only make a removal start earlier."""

    def __init__(self) -> None:
        self._hashes, self._positions = array("I"), array("Q")
        self._full_at: int | None = None
        self.is_partial = False
        """Whether the engine holds something of entries that it has not noted here."""

    def note(self, position: int, names: Iterable[str]) -> None:
        for name in names:
            index, is_known = self._find(name)
            if len(self._hashes) == _MOST_NAMES:
                self._full_at = self._full_at or position
            elif not is_known:
                self._hashes.insert(index, _hash(name))
                self._positions.insert(index, position)

    def of(self, name: str) -> int | None:
        index, is_known = self._find(name)
        return self._positions[index] if is_known else self._full_at

    def _find(self, name: str) -> tuple[int, bool]:
        index = bisect_left(self._hashes, wanted := _hash(name))
        return index, index < len(self._hashes) and self._hashes[index] == wanted


def _hash(name: str) -> int:
    return crc32(name.encode())
