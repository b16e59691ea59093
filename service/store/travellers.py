"""Travellers' histories.

An id leads, by its hash, to a random pseudonym, and the pseudonym to the history. Trips hold the
pseudonym alone. An erasure deletes those two keys at once, and leaves the trips to a rebuild.
"""

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from hashlib import sha256

import orjson

from ensemble.travellers.history import PastTrip, TripSummary
from ensemble.travellers.tours import Leg
from service.store.connection import ModelKeys


@dataclass(frozen=True, slots=True)
class Traveller:
    digest: str
    pseudonym: str
    labelled: list[PastTrip]
    is_known: bool


class TravellerStore:
    def __init__(self, keys: ModelKeys) -> None:
        self._keys = keys

    async def read(
        self, traveller_ids: Iterable[str], trip_ids: Sequence[str] = ()
    ) -> tuple[dict[str, Traveller], set[str]]:
        """These travellers, and which of these trips are labelled, as of one moment."""
        digests = {id_: _digest(id_) for id_ in traveller_ids}
        if not digests:
            return {}, set()
        stored, labelled = await self._keys.run(
            "recall", len(digests), *digests.values(), *trip_ids
        )
        travellers = {
            id_: Traveller(
                digest,
                pseudonym.decode() or secrets.token_hex(12),
                [_read_entry(entry) for entry in entries],
                is_known=bool(pseudonym),
            )
            for (id_, digest), (pseudonym, entries) in zip(digests.items(), stored, strict=True)
        }
        return travellers, {trip_id.decode() for trip_id in labelled}

    async def erase(self, traveller_id: str) -> bool:
        return bool(await self._keys.run("erase", _digest(traveller_id)))


def traveller_arguments(traveller: Traveller | None) -> tuple[str, str, int]:
    """What `history.lua` needs to check and enrol a traveller."""
    if traveller is None:
        return "", "", 0
    return traveller.digest, traveller.pseudonym, int(traveller.is_known)


def sketch_of(summary: TripSummary | None) -> bytes:
    return b"" if summary is None else orjson.dumps([*summary.leg, summary.features])


def _digest(traveller_id: str) -> str:
    return sha256(traveller_id.encode(errors="surrogatepass")).hexdigest()[:32]


def _read_entry(entry: bytes) -> PastTrip:
    _, mode, (from_home, to_home, time, features) = orjson.loads(entry)
    return PastTrip(mode, TripSummary(Leg(from_home, to_home, time), features))
