"""A model's log in memory, and the model that is rebuilt from it."""

import pickle
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import wait
from copy import copy
from dataclasses import replace
from itertools import chain, groupby
from typing import NamedTuple, Self

from ensemble.log.entries import Entry
from ensemble.log.rebuild import Rebuild
from ensemble.travellers.in_memory import InMemoryHistory

_BLOCK = 128


class _Block(NamedTuple):
    packed: bytes
    edits: int
    """Its entries that are no labels."""

    def entries(self) -> list[Entry]:
        entries: list[Entry] = pickle.loads(zlib.decompress(self.packed))
        return entries


class PackedLog:
    """Keeps at least the latest `retention` entries. They are compressed, and go, by the block."""

    def __init__(self, retention: int, trimmed: int = 0, edits_trimmed: int = 0) -> None:
        self.retention = retention
        self.trimmed, self.edits_trimmed = trimmed, edits_trimmed
        self._blocks: deque[_Block] = deque()
        self._latest: list[Entry] = []

    @property
    def position(self) -> int:
        return self.trimmed + _BLOCK * len(self._blocks) + len(self._latest)

    @property
    def is_whole(self) -> bool:
        return not self.trimmed

    def __iter__(self) -> Iterator[Entry]:
        return chain.from_iterable(self._unpacked())

    def append(self, entry: Entry) -> Entry:
        """Returns the entry with its position."""
        self._latest.append(placed := replace(entry, position=self.position + 1))
        if len(self._latest) == _BLOCK:
            edits = sum(each.is_edit for each in self._latest)
            self._blocks.append(_Block(zlib.compress(pickle.dumps(self._latest), 1), edits))
            self._latest = []
            while _BLOCK * (len(self._blocks) - 1) >= self.retention:
                self.edits_trimmed += self._blocks.popleft().edits
                self.trimmed += _BLOCK
        return placed

    def at(self, positions: Iterable[int]) -> dict[int, Entry]:
        """Those of these entries that are still kept."""
        found = {}
        places = sorted(at - self.trimmed - 1 for at in positions if at > self.trimmed)
        for index, wanted in groupby(places, lambda place: place // _BLOCK):
            block = self._blocks[index].entries() if index < len(self._blocks) else self._latest
            for place in wanted:
                found[self.trimmed + place + 1] = block[place % _BLOCK]
        return found

    def followed_by(self, entries: Iterable[Entry]) -> Self:
        """A copy with more entries. Nothing is trimmed to make room for them."""
        longer = copy(self)
        longer._blocks, longer._latest = self._blocks.copy(), self._latest.copy()
        longer.retention = 2**62
        for entry in entries:
            longer.append(entry)
        longer.retention = self.retention
        return longer

    def rewritten(self, rebuild: Rebuild, history: InMemoryHistory) -> "PackedLog":
        """Run a rebuild that has surveyed this log. Returns the new log."""
        new = PackedLog(self.retention, self.trimmed, self.edits_trimmed)
        rebuild.engine.start_after(self.trimmed, self.edits_trimmed)
        for block in self._unpacked():
            later = self.at(rebuild.also_needs(block))
            travellers = rebuild.needs_journeys_of([*block, *later.values()])
            for result in rebuild.run(block, later, {t: history.journeys(t) for t in travellers}):
                if isinstance(result, Entry):
                    new.append(result)
                else:
                    wait([result])
        rebuild.engine.settle()
        return new

    def _unpacked(self) -> Iterator[list[Entry]]:
        yield from map(_Block.entries, self._blocks)
        if self._latest:
            yield self._latest
