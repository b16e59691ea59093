"""A trip as Redis holds it by its id: packed while it awaits a label, and then as a mark."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import orjson

from ensemble.log.entries import Entry
from service.store.connection import ModelKeys

# zlib's preset dictionary: words that most packed trips hold. It is part of the stored format.
_COMMON_TEXT = (
    b'"history":{"history.trips":"history.last_mode":"history.last_unlikeness":'
    b'"history.last_scale":"history.similar_mode":"history.similar_unlikeness":'
    b'"history.similar_scale":"history.anchor_mode":"history.since_last":"history.share.'
    b'"history.unlikeness."traveller":"available":["time":distance_km"purpose":"work"true,false,'
    b'"chance":"asked":"walk","cycle","bike","transit","bus","car","drive"[{"features":{"'
    b'},{"mode":"","probabilities":{"},"labels_seen":,"modes":["'
    b'"],"votes":{"lgbm-long":[0.],"lgbm-long-uncorrected":[0.],"lgbm-short":[0.],"olr":[0.],'
    b'"arf":[0.]},"failures":{}},{"predicted_at":,"counted":{"day":"20","groups":{}}}]'
)
# A small window and little memory make the compressor several times quicker to set up.
_WINDOW_BITS, _MEMORY_LEVEL = -12, 4


@dataclass(frozen=True, slots=True)
class Pending:
    version: bytes
    entry: Entry
    """As it will be logged, but for its position and its mode."""
    sketch: bytes
    """What its traveller's history will keep of it."""


class Mark(NamedTuple):
    mode: str
    """As `code_key` has it."""
    position: int
    changed_at: int
    """The position of its last correction, or else its own."""


Found = dict[str, Pending | Mark]


def pack(entry: Entry, sketch: bytes) -> bytes:
    text = orjson.dumps([entry.trip, entry.ballot, entry.details]) + b"\n" + sketch
    packer = zlib.compressobj(3, wbits=_WINDOW_BITS, memLevel=_MEMORY_LEVEL, zdict=_COMMON_TEXT)
    return packer.compress(text) + packer.flush()


async def look_up(keys: ModelKeys, trip_ids: Sequence[str]) -> Found:
    found: Found = {}
    stored = await keys.run_in_parts("look_up", trip_ids)
    for trip_id, (version, packed, flat) in zip(trip_ids, stored, strict=True):
        fields = pairs(flat)
        if b"mode" in fields:
            position = int(fields[b"position"])
            changed_at = int(fields.get(b"corrected", position))
            found[trip_id] = Mark(fields[b"mode"].decode(), position, changed_at)
        elif version:
            found[trip_id] = read_pending(trip_id, packed, fields, version)
    return found


def pairs(flat: Sequence[bytes]) -> dict[bytes, bytes]:
    """A hash, as a script returns it."""
    return dict(zip(flat[::2], flat[1::2], strict=True))


def read_pending(
    trip_id: str, packed: bytes | None, fields: dict[bytes, bytes], version: bytes = b""
) -> Pending:
    """It is `packed`, or has the `fields` of format 1."""
    if packed:
        _, order, deflated = packed.split(b" ", 2)
        text = zlib.decompressobj(_WINDOW_BITS, zdict=_COMMON_TEXT).decompress(deflated)
        text, _, sketch = text.partition(b"\n")
        trip, ballot, details = orjson.loads(text)
    else:
        trip, ballot, details = orjson.loads(fields[b"trip"]), orjson.loads(fields[b"ballot"]), {}
        order, sketch = fields.get(b"order", b""), fields[b"sketch"]
    entry = Entry(0, trip_id, "", trip, ballot, order=int(order or 0) or None, details=details)
    return Pending(version, entry, sketch)
