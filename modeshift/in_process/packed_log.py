"""A model's log in memory."""

import pickle
import zlib
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from copy import copy
from dataclasses import replace
from itertools import chain, groupby, islice
from typing import NamedTuple, Self

from ensemble.log.entries import Entry

_BLOCK = 128


class _Block(NamedTuple):
    packed: bytes
    edits: int
    """Its entries that are no labels."""

    def entries(self) -> list[Entry]:
        entries: list[Entry] = pickle.loads(zlib.decompress(self.packed))
        return entries


class PackedLog:
    """Its entries are compressed, and trimmed, by the block."""

    def __init__(self, trimmed: int = 0, edits_trimmed: int = 0) -> None:
        self.trimmed, self.edits_trimmed = trimmed, edits_trimmed
        self._blocks: deque[_Block] = deque()
        self._latest: list[Entry] = []

    @property
    def first(self) -> int:
        return self.trimmed + 1

    @property
    def last(self) -> int:
        return self.trimmed + _BLOCK * len(self._blocks) + len(self._latest)

    def __iter__(self) -> Iterator[Entry]:
        return chain.from_iterable(self.blocks())

    def append(self, entry: Entry) -> Entry:
        """Returns the entry with its position."""
        self._latest.append(placed := replace(entry, position=self.last + 1))
        if len(self._latest) == _BLOCK:
            edits = sum(each.is_edit for each in self._latest)
            self._blocks.append(_Block(zlib.compress(pickle.dumps(self._latest), 1), edits))
            self._latest = []
        return placed

    def trim(self, last: int) -> None:
        while self._blocks and self.trimmed + _BLOCK <= last:
            self.edits_trimmed += self._blocks.popleft().edits
            self.trimmed += _BLOCK

    def read(self, after: int, count: int) -> list[Entry]:
        return list(self.at(range(after + 1, min(after + count, self.last) + 1)).values())

    def at(self, positions: Iterable[int]) -> dict[int, Entry]:
        found = {}
        places = sorted(at - self.trimmed - 1 for at in positions if at > self.trimmed)
        for index, wanted in groupby(places, lambda place: place // _BLOCK):
            block = self._blocks[index].entries() if index < len(self._blocks) else self._latest
            for place in wanted:
                found[self.trimmed + place + 1] = block[place % _BLOCK]
        return found

    def of(self, travellers: Collection[str], last: int) -> Iterator[list[Entry]]:
        for block in self.blocks():
            yield [e for e in block if e.traveller in travellers and e.position <= last]

    def edits_before(self, position: int) -> int:
        kept = self.read(self.trimmed, position - self.first)
        return self.edits_trimmed + sum(entry.is_edit for entry in kept)

    def blocks(self, after: int = 0) -> Iterator[list[Entry]]:
        for start in range(max(after, self.trimmed), self.last, _BLOCK):
            yield self.read(start, _BLOCK)

    def until(self, last: int) -> Self:
        """A copy of it up to there."""
        shorter, whole = copy(self), (last - self.trimmed) // _BLOCK
        shorter._blocks = deque(islice(self._blocks, whole))
        shorter._latest = self.read(self.trimmed + whole * _BLOCK, (last - self.trimmed) % _BLOCK)
        return shorter
