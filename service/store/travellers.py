"""Travellers' histories.

An id leads, by its hash, to a random pseudonym, and the pseudonym to the history. Trips hold the
pseudonym alone. An erasure deletes those two keys at once, and leaves the trips to a rebuild.
"""

import secrets
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import orjson

from ensemble.history.history import PastTrip, TripSummary
from ensemble.history.journeys import RECORD, record
from ensemble.history.settings import TravellerSettings
from ensemble.log.rebuild import History
from ensemble.log.records import as_sketch, from_sketch, id_digest, past_trips
from ensemble.trips.short_names import MODE_BYTES
from service.store.connection import ModelKeys


@dataclass(frozen=True, slots=True)
class Traveller:
    digest: str
    pseudonym: str
    labelled: list[PastTrip]
    journeys: bytes
    is_known: bool


class TravellerStore:
    def __init__(self, keys: ModelKeys) -> None:
        self._keys = keys

    async def read(self, traveller_ids: Iterable[str]) -> dict[str, Traveller]:
        digests = {id_: id_digest(id_) for id_ in traveller_ids}
        stored = await self._keys.run_in_parts("recall", list(digests.values()))
        return {
            id_: Traveller(
                digest,
                pseudonym.decode() or new_pseudonym(),
                [PastTrip(mode, from_sketch(sketch)) for _, mode, sketch in orjson.loads(entries)],
                journeys,
                is_known=bool(pseudonym),
            )
            for (id_, digest), (pseudonym, entries, journeys) in zip(
                digests.items(), stored, strict=True
            )
        }

    async def histories(self, pseudonyms: Collection[str]) -> dict[str, History]:
        names = [f"history:{each}" for each in pseudonyms]
        stored = await self._keys.run_in_parts("read_state", names)
        return {
            pseudonym: (past_trips(orjson.loads(trips)), journeys or b"")
            for pseudonym, (_, trips, journeys) in zip(pseudonyms, stored, strict=True)
        }

    async def refill(
        self, pseudonym: str, labelled: Sequence[tuple[int, PastTrip]], max_trips: int
    ) -> None:
        trips: Iterable[tuple[int | str | bytes, ...]] = (
            (order, mode, sketch_of(summary._replace(journey=None)))
            for order, (mode, summary) in labelled
        )
        await self._keys.run("refill", pseudonym, max_trips, *chain.from_iterable(trips))

    async def erase(self, traveller_id: str) -> bool:
        return bool(await self._keys.run("erase", id_digest(traveller_id)))


def traveller_arguments(traveller: Traveller | None) -> tuple[str, str, int]:
    """What `history.lua` needs to check and enrol a traveller."""
    if traveller is None:
        return "", "", 0
    return traveller.digest, traveller.pseudonym, int(traveller.is_known)


def sketch_of(summary: TripSummary | None) -> bytes:
    """What `history.lua` remembers of a trip. It adds the order and the mode itself."""
    if summary is None:
        return b""
    sketch = orjson.dumps(as_sketch(summary))
    if summary.journey is None:
        return sketch
    return sketch + b"\n" + record(0, summary.journey)[RECORD["order"].itemsize : -MODE_BYTES]


def whole_journey(of_sketch: bytes) -> bytes:
    """With room for the order and the mode, which a sketch leaves out."""
    return bytes(RECORD["order"].itemsize) + of_sketch + bytes(MODE_BYTES)


def history_member(order: int, past: PastTrip) -> bytes:
    """As `history.lua` writes it, which counts on the length that cjson's escapes give the mode."""
    mode = orjson.dumps(past.mode).replace(b"/", b"\\/").replace(b"\x7f", b"\\u007f")
    return b"[%d,%b,%b]" % (order, mode, sketch_of(past.summary._replace(journey=None)))


def new_pseudonym() -> str:
    return secrets.token_hex(12)


def keep_ms(settings: TravellerSettings) -> int:
    return max(round(settings.keep_days * 86_400_000), 1)
