"""Rows on their way to a process whose schema grows by the same labels as ours.

A row goes as it is encoded here. Its trip goes too, but is unpacked only if the schema there has
moved on by the row's turn: a trip with thousands of features is slow to build and to encode.
"""

import pickle
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ensemble.trips.rows import Block, Encoded, Row
from ensemble.trips.schema import Schema
from ensemble.trips.trip import Trip


class PackedRow(NamedTuple):
    encoded: bytes
    names: list[str]
    """One list for a run of trips with the same features, so that it is pickled once."""
    rest: bytes


def pack(rows: Iterable[Row]) -> Iterator[PackedRow]:
    names: list[str] = []
    for row in rows:
        features = row.trip["features"]
        if (own := list(features)) != names:
            names = own
        rest = {**row.trip, "features": list(features.values())}
        yield PackedRow(pickle.dumps(row.encoded), names, pickle.dumps(rest))


def block_of(schema: Schema, rows: Sequence[PackedRow]) -> Block:
    encoded: list[Encoded] = [pickle.loads(row.encoded) for row in rows]
    return Block(schema, _Trips(rows), encoded)


class _Trips(Sequence[Trip]):
    def __init__(self, rows: Sequence[PackedRow]) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        _, names, rest = self._rows[index]
        trip = pickle.loads(rest)
        trip["features"] = dict(zip(names, trip["features"], strict=True))
        return trip
