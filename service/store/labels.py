"""Labels for trips that Redis knows: first ones, repeated ones and corrections."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import orjson

from ensemble.errors import ServiceError
from ensemble.history.history import HistoryFeatures
from ensemble.host.settings import ServiceSettings
from ensemble.labels.share_sums import NO_TRIP, Changes
from ensemble.log.entries import correcting, labelled_as
from ensemble.model.spec import ModelSpec
from ensemble.trips.values import code_key
from service.store.connection import ModelKeys
from service.store.label_log import Argument, LabelLog, entry_arguments
from service.store.pending import Mark, Pending, look_up
from service.store.shares import shares_argument
from service.store.travellers import sketch_of

DELAY_BUCKETS = (60, 300, 900, 1800, 3600, 7200, 21_600, 86_400, 172_800, 604_800, 1_209_600)
"""Seconds from a prediction to its label."""

Outcome = Literal["accepted", "duplicate", "corrected"]


class Label(NamedTuple):
    trip_id: str
    mode: str
    source: str | None = None


class LabelStore:
    def __init__(self, keys: ModelKeys, settings: ServiceSettings, spec: ModelSpec) -> None:
        self._keys = keys
        self._log = LabelLog(keys)
        self._settings = settings
        self._history_features = HistoryFeatures(spec.travellers)
        self._limits = settings.window_ms, settings.max_backlog, spec.travellers.max_trips

    async def accept_first(self, labels: Sequence[Label]) -> list[int | None]:
        """Logs those that are their trip's first, in one step, and gives their positions.

        The others get None, and are left to `label`.
        """
        found = await look_up(self._keys, [label.trip_id for label in labels])
        first = {
            index: (pending, label)
            for index, label in enumerate(labels)
            if isinstance(pending := found.pop(label.trip_id, None), Pending)
        }
        positions: dict[int, int] = {}
        if first:
            outcome, last = await self._accept(list(first.values()))
            if outcome == b"accepted":
                positions = {index: at for at, index in enumerate(first, last - len(first) + 1)}
        return [positions.get(index) for index in range(len(labels))]

    async def label(self, label: Label, *, correct: bool = False) -> tuple[Outcome, int]:
        """What became of the label, and the log position at which that is learnt."""
        trip_id, mode, _ = label
        while True:
            found = (await look_up(self._keys, [trip_id])).get(trip_id)
            if found is None:
                raise await self._unknown(trip_id)
            if isinstance(found, Pending):
                outcome, position = await self._accept([(found, label)])
            elif code_key(found.mode) == code_key(mode):
                await self._keys.run("count", "duplicate")
                return "duplicate", found.changed_at
            elif correct:
                outcome, position = await self._correct(trip_id, found, mode)
            else:
                raise conflict(trip_id, found.mode, "mode")
            if outcome == b"behind":
                raise too_far_behind(self._settings)
            if outcome != b"again":
                return "accepted" if outcome == b"accepted" else "corrected", position

    async def _accept(self, labelled: Sequence[tuple[Pending, Label]]) -> tuple[bytes, int]:
        changes = Changes()
        arguments: list[Argument] = []
        for pending, (_, mode, source) in labelled:
            entry = labelled_as(pending.entry, mode, source)
            entry.count_label(changes, mode)
            arguments += pending.version, code_key(mode), entry.traveller or "", pending.sketch
            arguments += entry_arguments(entry)
        outcome, position = await self._keys.run(
            "label",
            shares_argument(changes),
            *self._limits,
            orjson.dumps(DELAY_BUCKETS),
            *arguments,
        )
        return outcome, position

    async def _correct(self, trip_id: str, mark: Mark, mode: str) -> tuple[bytes, int]:
        label = (await self._log.at([mark.position])).get(mark.position)
        if label is None:
            detail = f"trip {trip_id!r} has been trimmed from the log; raise log_retention"
            raise ServiceError(410, detail, field="trip_id")
        if label.trip_id != trip_id or not label.holds_trip:
            raise await self._unknown(trip_id)
        entries, changes = correcting(replace(label, mode=mark.mode), mode)
        summary = self._history_features.summarise(label.trip) if label.order else None
        outcome, position = await self._keys.run(
            "correct",
            *(trip_id, mark.mode, mark.position, code_key(mode)),
            *(label.traveller or "", label.order or "", sketch_of(summary)),
            *(shares_argument(changes), *self._limits),
            *(value for entry in entries for value in entry_arguments(entry)),
        )
        return outcome, position

    async def _unknown(self, trip_id: str) -> ServiceError:
        counts, settings = self._keys("counts"), self._settings
        await self._keys.run("count", "unknown")
        causes = f"is older than the label window of {settings.label_window_hours:g} hours"
        if await self._keys.client.hexists(counts, "dropped"):
            causes += (
                f", or was dropped to make room, since at most {settings.max_pending} trips may "
                "await a label (max_pending)"
            )
        detail = (
            f"trip {trip_id!r} is unknown: it was never predicted, or {causes}; "
            "send the trip with its mode to /observe"
        )
        return ServiceError(404, detail, field="trip_id")


def conflict(trip_id: str, known: str, field: str) -> ServiceError:
    label = "as no trip" if known == NO_TRIP else repr(known)
    detail = (
        f"trip {trip_id!r} is already labelled {label}; to change that, send the new mode to "
        '/label with "correct": true'
    )
    return ServiceError(409, detail, field=field)


def too_far_behind(settings: ServiceSettings) -> ServiceError:
    detail = f"the learner is {settings.max_backlog} labels behind; send it again"
    return ServiceError(429, detail, retry_after=2)
