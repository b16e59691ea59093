"""From checked trips to stored predictions and log entries, by way of the travellers' histories."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple, TypeVar

from ensemble.errors import ServiceError
from ensemble.history.evidence import evidence
from ensemble.history.history import HistoryFeatures, TripSummary
from ensemble.history.in_memory import InMemoryHistory
from ensemble.labels.share_sums import Counted
from ensemble.log.entries import Entry, labelled_as, predicted
from ensemble.model.explaining.reasons import reasons
from ensemble.model.planned_tour import predict_tour
from ensemble.model.status import explain
from ensemble.trips.rows import Row
from ensemble.trips.trip import Trip
from ensemble.trips.validation import ValidatedTrip
from ensemble.voting.ballot import Ballot
from service.models.batcher import Batcher
from service.models.model import ServedModel
from service.models.turns import in_turns
from service.store.connection import REDIS_FAULTS
from service.store.pending import Mark, look_up
from service.store.travellers import Traveller
from service.store.trips import StoredTrip, TravellerChanged

Reply = dict[str, Any]
Result = TypeVar("Result")

# The trips of a batch that are predicted before other requests get a turn.
_TRIPS_A_TURN, _EXPLAINED_A_TURN = 32, 1


class Observed(NamedTuple):
    validated: ValidatedTrip
    mode: str
    source: str | None = None


class _Asked(NamedTuple):
    validated: ValidatedTrip
    explain: bool
    ask_share: float | None


class UnansweredBatch(Exception):
    """Its trips may be in the log. A caller that gave them no ids needs these to send it again."""

    def __init__(self, cause: BaseException, trip_ids: list[str]) -> None:
        super().__init__()
        self.cause = cause
        self.trip_ids = trip_ids


class Predictor:
    def __init__(self, model: ServedModel) -> None:
        self._model = model
        self._history_features = HistoryFeatures(model.spec.travellers)
        self._counting = model.spec.counting()
        self._together: Batcher[_Asked, Reply] = Batcher(
            lambda block: _until_stored(partial(self._predict_block, block))
        )

    async def predict(
        self, validated: ValidatedTrip, *, explain: bool = False, ask_share: float | None = None
    ) -> Reply:
        await self._model.until_loaded()
        return await self._together(_Asked(validated, explain, ask_share))

    async def predict_batch(
        self,
        given: Sequence[ValidatedTrip],
        *,
        explain: bool = False,
        ask_share: float | None = None,
    ) -> list[Reply]:
        """All of the trips are kept for their labels, or none is."""
        await self._model.until_loaded()
        requests = [_Asked(validated, explain, ask_share) for validated in given]
        return await _until_stored(partial(self._predict_batch, requests)) if requests else []

    async def predict_tour(
        self, given: Sequence[ValidatedTrip], anchor: str | None, *, average: bool
    ) -> Reply:
        await self._model.until_loaded()
        return await _until_stored(partial(self._predict_tour, given, anchor, average))

    async def observe(self, labelled: Sequence[Observed]) -> list[Reply]:
        model, trip_ids = self._model, [each.validated.trip_id for each in labelled]
        try:
            position = await _until_stored(partial(self._log, labelled, trip_ids))
            await model.until_answered(position)
            answers = await model.trips.answers(trip_ids)
        # Only a server that is stopping cancels a request.
        except (ServiceError, asyncio.CancelledError, *REDIS_FAULTS) as error:
            if isinstance(error, ServiceError) and error.status != 503:
                raise
            raise UnansweredBatch(error, trip_ids) from error
        return [
            {"trip_id": trip.trip_id, **answer, "ask": False, **model.left_out(trip.trip)}
            for (trip, _, _), answer in zip(labelled, answers, strict=True)
        ]

    async def _log(self, labelled: Sequence[Observed], trip_ids: list[str]) -> int:
        model = self._model
        if any("cells" in each.validated.trip for each in labelled):
            # The areas' counts are the engine's, and should hold every earlier label.
            await model.until_learnt((await model.log.counts())["accepted"])
        travellers = await self._read(each.validated for each in labelled)
        # Read second, so that no history has a label which is not among these.
        found = await look_up(model.keys, trip_ids) if travellers else {}
        seen = {trip_id for trip_id, each in found.items() if isinstance(each, Mark)}
        # Each trip sees the labels of those before it in the batch, as if they had come one by one.
        settings = self._history_features.settings.model_copy(update={"in_memory": len(travellers)})
        history = InMemoryHistory(HistoryFeatures(settings))
        for traveller in travellers.values():
            history.load(traveller.pseudonym, traveller.labelled, traveller.journeys)
        kept, areas = [], model.engine.areas.ahead()
        async for validated, mode, source in in_turns(labelled):
            known = travellers.get(validated.traveller_id or "")
            trip = areas.recall(validated.trip)
            trip, for_history = history.recall(
                known.pseudonym if known else None, trip, validated.journey
            )
            if validated.trip_id not in seen and mode:
                history.label(for_history, mode)
                areas.learn(trip, mode)
            seen.add(validated.trip_id)
            counted = self._count(validated, trip)
            entry = Entry(0, validated.trip_id, trip=trip, details={"counted": counted})
            summary = for_history.summary if for_history else None
            kept.append(StoredTrip(labelled_as(entry, mode, source), known, summary))
        return await model.trips.observe(kept)

    async def _predict_tour(
        self, given: Sequence[ValidatedTrip], anchor: str | None, average: bool
    ) -> Reply:
        travellers = await self._read(given)
        traveller = travellers.get(given[0].traveller_id or "")
        labelled, journeys = (traveller.labelled, traveller.journeys) if traveller else ([], b"")
        anchor, legs = predict_tour(
            self._model.engine,
            self._history_features,
            given,
            labelled,
            journeys,
            anchor,
            average=average,
        )
        rows = self._model.engine.prepare([_named(trip, traveller) for trip, _, _ in legs])
        kept = [
            self._stored(validated, row, traveller, summary, ballot)
            for validated, row, (_, summary, ballot) in zip(given, rows, legs, strict=True)
        ]
        return {"anchor_mode": anchor, "predictions": await self._keep(kept, "trips.{}.trip_id")}

    async def _predict_block(self, requests: list[_Asked]) -> list[Reply]:
        """One call of each fitted model and one write to Redis serve them all."""
        travellers = await self._read(request.validated for request in requests)
        return await self._keep(self._answer(requests, travellers), "trip_id")

    async def _predict_batch(self, requests: list[_Asked]) -> list[Reply]:
        travellers = await self._read(request.validated for request in requests)
        size, kept = _EXPLAINED_A_TURN if requests[0].explain else _TRIPS_A_TURN, []
        for start in range(0, len(requests), size):
            kept += self._answer(requests[start : start + size], travellers)
            await asyncio.sleep(0)
        return await self._keep(kept, "trips.{}.trip_id")

    def _answer(
        self, requests: list[_Asked], travellers: dict[str, Traveller]
    ) -> list[tuple[StoredTrip, Reply]]:
        recalled = [self._with_history(request.validated, travellers) for request in requests]
        engine, kept = self._model.engine, []
        rows = engine.prepare([trip for trip, _, _ in recalled])
        ballots = engine.predict_block(rows)
        for request, known, row, ballot in zip(requests, recalled, rows, ballots, strict=True):
            stored, reply = self._stored(
                request.validated, row, *known[1:], ballot, request.ask_share
            )
            if request.explain:
                reply["members"] = explain(engine, ballot, row.trip)
                reply["reasons"] = reasons(engine, ballot, row)
                journey = request.validated.journey
                journeys = stored.traveller.journeys if stored.traveller else b""
                reply["evidence"] = evidence(
                    row.trip, journey, journeys, engine.areas, ballot.modes
                )
            kept.append((stored, reply))
        return kept

    async def _keep(self, kept: list[tuple[StoredTrip, Reply]], field: str) -> list[Reply]:
        await self._model.trips.keep([stored for stored, _ in kept], field)
        return [reply for _, reply in kept]

    async def _read(self, given: Iterable[ValidatedTrip]) -> dict[str, Traveller]:
        named = {validated.traveller_id for validated in given if validated.traveller_id}
        is_kept = self._history_features.settings.max_trips > 0
        return await self._model.travellers.read(named if is_kept else ())

    def _with_history(
        self, validated: ValidatedTrip, travellers: dict[str, Traveller]
    ) -> tuple[Trip, Traveller | None, TripSummary | None]:
        trip, summary = self._model.engine.areas.recall(validated.trip), None
        if (traveller := travellers.get(validated.traveller_id or "")) is not None:
            summary = self._history_features.summarise(trip, validated.journey)
            trip = self._history_features.recall(
                trip, summary, traveller.labelled, traveller.journeys
            )
        return _named(trip, traveller), traveller, summary

    def _stored(
        self,
        validated: ValidatedTrip,
        row: Row,
        traveller: Traveller | None,
        summary: TripSummary | None,
        ballot: Ballot,
        ask_share: float | None = None,
    ) -> tuple[StoredTrip, Reply]:
        model, trip_id, trip = self._model, validated.trip_id, row.trip
        share = ask_share or model.spec.labels.ask_share
        entry = predicted(model.engine, trip_id, row, ballot, share, self._count(validated, trip))
        if model.engine.scheduler.is_overdue:
            entry.details["overdue"] = True
        reply = {"trip_id": trip_id, **ballot.answer(), "ask": entry.request.asked}
        reply |= model.left_out(trip) | model.missing(row)
        return StoredTrip(entry, traveller, summary), reply

    def _count(self, validated: ValidatedTrip, trip: Trip) -> Counted:
        now = datetime.now(UTC)
        return self._counting.count(trip, validated.written_time, validated.traveller_id, now)


def _named(trip: Trip, traveller: Traveller | None) -> Trip:
    return trip if traveller is None else {**trip, "traveller": traveller.pseudonym}


async def _until_stored(attempt: Callable[[], Awaitable[Result]]) -> Result:
    """A trip must carry its traveller's present pseudonym, or an erasure would miss it."""
    while True:
        with suppress(TravellerChanged):
            return await attempt()
