"""Trips between their prediction and their label, and their way into the log."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import orjson

from ensemble.data.schema import too_many_modes
from ensemble.data.trip import Trip
from ensemble.data.values import code_key
from ensemble.errors import TripError
from ensemble.spec import ModelSpec
from ensemble.travellers.history import TripSummary
from ensemble.voting.ballot import Ballot
from service.errors import ServiceError
from service.settings import ServiceSettings
from service.store.connection import ModelKeys
from service.store.travellers import Traveller, traveller_arguments

DELAY_BUCKETS = (60, 300, 900, 1800, 3600, 7200, 21_600, 86_400, 172_800)
"""Seconds from a prediction to its label."""

_WINDOWS_KEPT = 4


@dataclass(frozen=True, slots=True)
class StoredTrip:
    """A trip as it is stored: with its history, and without its traveller's id."""

    trip_id: str
    trip: Trip
    traveller: Traveller | None
    summary: TripSummary | None


class TripStore:
    def __init__(self, keys: ModelKeys, settings: ServiceSettings, spec: ModelSpec) -> None:
        self._keys = keys
        self._settings = settings
        self._max_modes = spec.schema.max_modes
        self._watched = _WINDOWS_KEPT * (spec.alarms.window if spec.alarms else 0)
        self._window_ms = settings.window_ms
        self._limits = (
            self._window_ms,
            settings.max_backlog,
            self._max_modes,
            spec.travellers.max_trips,
        )
        self._keep_ms = max(round(spec.travellers.keep_days * 86_400_000), 1)

    async def keep(
        self, predicted: Sequence[tuple[StoredTrip, Ballot]], field: str = "trip_id"
    ) -> None:
        limit = self._settings.max_pending
        arguments: list[str | bytes | int] = [self._window_ms, limit, self._watched, self._keep_ms]
        for each, ballot in predicted:
            documents = map(orjson.dumps, (each.trip, ballot.to_plain(), ballot.answer()))
            arguments += (
                each.trip_id,
                *documents,
                *traveller_arguments(each.traveller, each.summary),
            )
        outcome, index = await self._keys.run("predict", *arguments)
        if outcome == b"labelled":
            trip_id = predicted[index][0].trip_id
            detail = f"trip {trip_id!r} is already labelled; give a new trip a new trip_id"
            raise ServiceError(409, detail, field=field.format(index))
        if outcome == b"full":
            detail = f"{limit} trips await their labels; send those, or raise max_pending"
            raise ServiceError(429, detail, retry_after=10)

    async def label(self, trip_id: str, mode: str) -> tuple[str, int]:
        """Whether the label is `accepted` or a `duplicate`, and its position in the log."""
        outcome, detail = await self._keys.run(
            "label", trip_id, code_key(mode), mode, *self._limits, *DELAY_BUCKETS
        )
        if outcome == b"unknown":
            raise ServiceError(
                404,
                f"trip {trip_id!r} is unknown: predict it first, and label it within the label "
                f"window of {self._settings.label_window_hours:g} hours",
                field="trip_id",
            )
        self._raise_if_refused(outcome, trip_id, mode, detail, "mode")
        return outcome.decode(), detail

    async def observe(self, labelled: Sequence[tuple[StoredTrip, str]]) -> int:
        """Returns the log position that the learner must reach to have answered them all."""
        arguments: list[str | bytes | int] = [*self._limits, self._keep_ms]
        for each, mode in labelled:
            arguments += each.trip_id, code_key(mode), mode, orjson.dumps(each.trip)
            arguments += traveller_arguments(each.traveller, each.summary)
        outcome, number, *known = await self._keys.run("observe", *arguments)
        if outcome != b"accepted":
            (each, mode), field = labelled[number], f"trips.{number}.mode"
            self._raise_if_refused(outcome, each.trip_id, mode, (*known, b"")[0], field)
        return int(number)

    async def answers(self, trip_ids: Sequence[str]) -> list[dict[str, Any]]:
        stored = await self._keys.run("answers", *trip_ids)
        if None in stored:
            detail = "the trips were learnt, but their predictions expired; raise the label window"
            raise ServiceError(410, detail)
        return [orjson.loads(answer) for answer in stored]

    async def predicted(self, end: int, count: int) -> list[bytes]:
        """The `count` trips up to the `end`-th that was predicted, as far as they are kept."""
        span = f"{max(end - count, 0) + 1}-0", f"{end}-0"
        entries = await self._keys.client.xrange(self._keys("predicted"), *span)
        return [fields[b"trip"] for _, fields in entries]

    async def pending(self) -> int:
        return int(await self._keys.client.zcard(self._keys("pending")))

    def _raise_if_refused(
        self, outcome: bytes, trip_id: str, mode: str, known: Any, field: str
    ) -> None:
        if outcome == b"conflict":
            detail = f"trip {trip_id!r} is already labelled {known.decode()!r}; a label is final"
            raise ServiceError(409, detail, field=field)
        if outcome == b"modes":
            raise TripError(field, too_many_modes(mode, self._max_modes))
        if outcome == b"behind":
            detail = f"the learner is {self._settings.max_backlog} labels behind; send it again"
            raise ServiceError(429, detail, retry_after=2)
