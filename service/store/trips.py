"""Trips on their way into Redis: predicted ones to await a label, and observed ones to the log.

Each step reads, works in Python, and writes in one script that first checks that what was read
still holds. If not, the step begins again.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import orjson

from ensemble.errors import ServiceError
from ensemble.history.history import TripSummary
from ensemble.host.settings import ServiceSettings
from ensemble.labels.share_sums import Changes
from ensemble.log.entries import Entry
from ensemble.model.spec import ModelSpec
from ensemble.scores.confidence import confidence, expected_accuracy
from ensemble.trips.values import code_key
from service.store.batches import BatchKind, write_batch
from service.store.connection import ModelKeys
from service.store.label_log import Argument, entry_arguments
from service.store.labels import conflict, too_far_behind
from service.store.pending import Found, Mark, Pending, look_up, pack
from service.store.travellers import Traveller, keep_ms, sketch_of, traveller_arguments

WINDOWS_KEPT = 10


class TravellerChanged(Exception):
    """Another request has enrolled or erased a traveller since they were read."""


@dataclass(frozen=True, slots=True)
class StoredTrip:
    """A trip as it is stored: with its history, and without its traveller's id."""

    entry: Entry
    traveller: Traveller | None
    summary: TripSummary | None


class TripStore:
    def __init__(self, keys: ModelKeys, settings: ServiceSettings, spec: ModelSpec) -> None:
        self._keys = keys
        self._settings = settings
        self._score_window = spec.ensemble.score_window
        watched = WINDOWS_KEPT * (spec.alarms.window if spec.alarms else 0)
        # In the order in which `trips.lua` takes them.
        self._limits = (
            *(settings.window_ms, keep_ms(spec.travellers), settings.max_pending, watched),
            *(self._score_window, spec.travellers.max_trips, settings.max_backlog),
        )

    async def keep(self, predicted: Sequence[StoredTrip], field: str = "trip_id") -> None:
        """A trip's latest prediction takes the place of any earlier one, in the shares too."""
        latest = {each.entry.trip_id: each for each in predicted}
        found: Found = {}
        while await self._write("predicted", latest.values(), found) is None:
            found = await look_up(self._keys, list(latest))
            for index, trip_id in enumerate(latest):
                if isinstance(found.get(trip_id), Mark):
                    detail = f"trip {trip_id!r} is already labelled; give a new trip a new trip_id"
                    raise ServiceError(409, detail, field=field.format(index))

    async def observe(self, labelled: Sequence[StoredTrip]) -> int:
        """Returns the log position that the leader must reach to have answered them all."""
        found: Found = {}
        while True:
            fresh = _not_yet_labelled(labelled, found)
            if (last := await self._write("observed", fresh, found) if fresh else 0) is not None:
                break
            found = await look_up(self._keys, [each.entry.trip_id for each in labelled])
        if duplicates := len(labelled) - len(fresh):
            await self._keys.run("count", "duplicate", duplicates)
        return max([last, *(each.position for each in found.values() if isinstance(each, Mark))])

    async def _write(
        self, kind: BatchKind, trips: Iterable[StoredTrip], found: Found
    ) -> int | None:
        """Returns the log's last position, or None if a trip is not as it was `found`."""
        arguments_of = partial(_arguments, found)
        outcome, position = await write_batch(self._keys, kind, self._limits, trips, arguments_of)
        if outcome == b"traveller":
            raise TravellerChanged
        if outcome == b"behind":
            raise too_far_behind(self._settings)
        return None if outcome == b"again" else position

    async def answers(self, trip_ids: Sequence[str]) -> list[dict[str, Any]]:
        stored = await self._keys.run_in_parts("answers", trip_ids)
        if None in stored:
            detail = (
                "the trips were learnt, but their predictions have expired or been taken back; "
                "a longer label window keeps them for longer"
            )
            raise ServiceError(410, detail)
        fields = "mode", "probabilities", "labels_seen"
        return [{name: plain[name] for name in fields} for plain in map(orjson.loads, stored)]

    async def predicted(self, end: int, count: int) -> list[bytes]:
        """The `count` trips up to the `end`-th that was predicted, as far as they are kept."""
        span = f"{max(end - count, 0) + 1}-0", f"{end}-0"
        entries = await self._keys.client.xrange(self._keys("predicted"), *span)
        return [fields[b"trip"] for _, fields in entries]

    async def expected_accuracy(self) -> float | None:
        """Over the latest predictions of all replicas."""
        latest = await self._keys.client.lrange(self._keys("confidence"), 0, self._score_window - 1)
        return expected_accuracy([int(each) for each in latest])

    async def pending(self) -> int:
        return int(await self._keys.client.zcard(self._keys("pending")))


def confidence_argument(mode: str | None, probabilities: Mapping[str, float]) -> str:
    """As `confidence.lua` takes it."""
    return "" if mode is None else str(confidence(mode, probabilities))


def _not_yet_labelled(labelled: Sequence[StoredTrip], found: Found) -> list[StoredTrip]:
    """Raises a conflict for a trip that has another label, in the store or earlier in the batch."""
    modes = {trip_id: each.mode for trip_id, each in found.items() if isinstance(each, Mark)}
    fresh = []
    for index, each in enumerate(labelled):
        trip_id, mode = each.entry.trip_id, code_key(each.entry.mode)
        if trip_id not in modes:
            modes[trip_id] = mode
            fresh.append(each)
        elif mode not in (modes[trip_id], code_key(modes[trip_id])):
            raise conflict(trip_id, modes[trip_id], f"trips.{index}.mode")
    return fresh


def _arguments(found: Found, stored: StoredTrip, changes: Changes) -> list[Argument]:
    """As `trips.lua` takes them. Any earlier prediction is counted out of the shares."""
    entry, sketch, version = stored.entry, sketch_of(stored.summary), b""
    if isinstance(earlier := found.get(entry.trip_id), Pending):
        earlier.entry.count_prediction(changes, -1)
        version = earlier.version
    lead = entry.trip_id, version, *traveller_arguments(stored.traveller)
    if (ballot := entry.ballot) is None:
        entry.count_label(changes, entry.mode)
        return [*lead, code_key(entry.mode), sketch, *entry_arguments(entry)]
    entry.count_prediction(changes)
    sureness = confidence_argument(ballot["mode"], ballot["probabilities"])
    return [*lead, orjson.dumps(entry.trip), pack(entry, sketch), sureness]
