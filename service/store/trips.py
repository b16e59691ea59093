"""Trips on their way into Redis: predicted ones to await a label, and observed ones to the log.

Each step reads, works in Python, and writes in one script that first checks that what was read
still holds. If not, the step begins again.
"""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import orjson

from ensemble.data.values import code_key
from ensemble.labels.share_sums import Changes
from ensemble.log.entries import Entry
from ensemble.metrics.confidence import confidence, expected_accuracy
from ensemble.spec import ModelSpec
from ensemble.travellers.history import TripSummary
from modeshift.common.service_settings import ServiceSettings
from service.errors import ServiceError
from service.store.connection import ModelKeys
from service.store.label_log import Argument, entry_arguments
from service.store.labels import conflict, too_far_behind
from service.store.pending import Pending, look_up, pack
from service.store.shares import shares_argument
from service.store.travellers import Traveller, sketch_of, traveller_arguments

_WINDOWS_KEPT = 4
# The trips of a large batch that are packed before other requests get a turn.
_PACKED_A_TURN = 200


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
        self._watched = _WINDOWS_KEPT * (spec.alarms.window if spec.alarms else 0)
        self._score_window = spec.ensemble.score_window
        self._max_trips = spec.travellers.max_trips
        self._keep_ms = max(round(spec.travellers.keep_days * 86_400_000), 1)

    async def keep(self, predicted: Sequence[StoredTrip], field: str = "trip_id") -> None:
        """A trip's latest prediction takes the place of any earlier one, in the shares too."""
        latest = {each.entry.trip_id: each for each in predicted}
        limits = self._settings.window_ms, self._settings.max_pending, self._watched, self._keep_ms
        earlier: dict[str, Pending] = {}
        while True:
            changes = Changes()
            arguments: list[Argument] = []
            for count, (trip_id, each) in enumerate(latest.items(), 1):
                if count % _PACKED_A_TURN == 0:
                    await asyncio.sleep(0)
                each.entry.count_prediction(changes)
                arguments += trip_id, _replacing(earlier.get(trip_id), changes)
                arguments += (
                    orjson.dumps(each.entry.trip),
                    pack(each.entry, sketch_of(each.summary)),
                )
                arguments += traveller_arguments(each.traveller)
                ballot = each.entry.ballot
                assert ballot is not None
                arguments.append(confidence_argument(ballot["mode"], ballot["probabilities"]))
            outcome, named = await self._keys.run(
                "predict", *limits, self._score_window, shares_argument(changes), *arguments
            )
            if outcome != b"again":
                break
            earlier = await self._pending(list(latest))
        if outcome == b"traveller":
            raise TravellerChanged
        if outcome == b"labelled":
            labelled = named.decode()
            detail = f"trip {labelled!r} is already labelled; give a new trip a new trip_id"
            raise ServiceError(409, detail, field=field.format(list(latest).index(labelled)))

    async def observe(self, labelled: Sequence[StoredTrip]) -> int:
        """Returns the log position that the learner must reach to have answered them all."""
        settings = self._settings
        limits = settings.window_ms, settings.max_backlog, self._max_trips, self._keep_ms
        earlier: dict[str, Pending] = {}
        marks = [code_key(each.entry.mode) for each in labelled]
        while True:
            arguments: list[Argument] = []
            for each, mark in zip(labelled, marks, strict=True):
                entry, changes = each.entry, Changes()
                entry.count_label(changes, entry.mode)
                arguments += mark, _replacing(earlier.get(entry.trip_id), changes)
                arguments += *traveller_arguments(each.traveller), sketch_of(each.summary)
                arguments += shares_argument(changes), *entry_arguments(entry)
            outcome, number, *known = await self._keys.run("observe", *limits, *arguments)
            if outcome == b"conflict" and code_key(known[0].decode()) == marks[number]:
                marks[number] = known[0].decode()  # A mark of format 1 may end in a full stop.
                continue
            if outcome != b"again":
                break
            earlier = await self._pending([each.entry.trip_id for each in labelled])
        if outcome == b"traveller":
            raise TravellerChanged
        if outcome == b"behind":
            raise too_far_behind(settings)
        if outcome == b"conflict":
            trip_id = labelled[number].entry.trip_id
            raise conflict(trip_id, known[0].decode(), f"trips.{number}.mode")
        return int(number)

    async def answers(self, trip_ids: Sequence[str]) -> list[dict[str, Any]]:
        stored = await self._keys.run("answers", *trip_ids)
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

    async def _pending(self, trip_ids: Sequence[str]) -> dict[str, Pending]:
        found = await look_up(self._keys, trip_ids)
        return {trip_id: each for trip_id, each in found.items() if isinstance(each, Pending)}


def confidence_argument(mode: str | None, probabilities: Mapping[str, float]) -> str:
    """As `confidence.lua` takes it."""
    return "" if mode is None else str(confidence(mode, probabilities))


def _replacing(earlier: Pending | None, changes: Changes) -> bytes:
    """Counts an earlier prediction out of the shares. Returns the version that must be stored."""
    if earlier is None:
        return b""
    earlier.count_out(changes)
    return earlier.version
