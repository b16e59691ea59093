"""From checked trips to stored predictions and log entries, by way of the travellers' histories."""

import asyncio
from collections.abc import Iterable, Sequence
from typing import Any

from ensemble.data.trip import Trip
from ensemble.data.validation import ValidatedTrip
from ensemble.status import explain
from ensemble.travellers.history import HistoryFeatures, TripSummary
from ensemble.travellers.in_memory import InMemoryHistory
from ensemble.travellers.planned_tour import predict_tour
from ensemble.voting.ballot import Ballot
from service.errors import ServiceError
from service.models.batcher import Batcher
from service.models.model import ServedModel
from service.store.connection import REDIS_FAULTS
from service.store.travellers import Traveller
from service.store.trips import StoredTrip

Reply = dict[str, Any]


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
        self._together = Batcher(self._predict_block)

    async def predict(self, validated: ValidatedTrip, *, with_votes: bool = False) -> Reply:
        await self._model.until_loaded()
        return await self._together((validated, with_votes))

    async def predict_tour(
        self, given: Sequence[ValidatedTrip], anchor: str | None, *, average: bool
    ) -> Reply:
        await self._model.until_loaded()
        travellers, _ = await self._read(given)
        traveller = travellers.get(given[0].traveller_id or "")
        trips, labelled = (
            [each.trip for each in given],
            traveller.labelled if traveller else [],
        )
        anchor, predicted = predict_tour(
            self._model.engine, self._history_features, trips, labelled, anchor, average=average
        )
        kept = [
            (_stored_trip(validated, trip, traveller, summary), ballot)
            for validated, (trip, summary, ballot) in zip(given, predicted, strict=True)
        ]
        await self._model.trips.keep(kept, "trips.{}.trip_id")
        return {"anchor_mode": anchor, "predictions": [_reply(*each) for each in kept]}

    async def observe(self, labelled: Sequence[tuple[ValidatedTrip, str]]) -> list[Reply]:
        model, trip_ids = self._model, [validated.trip_id for validated, _ in labelled]
        travellers, seen = await self._read((validated for validated, _ in labelled), trip_ids)
        # Each trip sees the labels of those before it in the batch, as if they had come one by one.
        settings = self._history_features.settings.model_copy(update={"in_memory": len(travellers)})
        history = InMemoryHistory(HistoryFeatures(settings))
        for traveller in travellers.values():
            history.load(traveller.pseudonym, traveller.labelled)
        kept = []
        for validated, mode in labelled:
            known = travellers.get(validated.traveller_id or "")
            trip, entry = history.recall(known.pseudonym if known else None, validated.trip)
            if validated.trip_id not in seen:
                seen.add(validated.trip_id)
                history.label(entry, mode)
            kept.append(
                (_stored_trip(validated, trip, known, entry.summary if entry else None), mode)
            )
        try:
            await model.until_learnt(await model.trips.observe(kept), here=False)
            answers = await model.trips.answers(trip_ids)
        # Only a server that is stopping cancels a request.
        except (ServiceError, asyncio.CancelledError, *REDIS_FAULTS) as error:
            if isinstance(error, ServiceError) and error.status != 503:
                raise
            raise UnansweredBatch(error, trip_ids) from error
        return [{"trip_id": id_, **answer} for id_, answer in zip(trip_ids, answers, strict=True)]

    async def _predict_block(self, requests: list[tuple[ValidatedTrip, bool]]) -> list[Reply]:
        """One call of each fitted model and one write to Redis serve them all."""
        travellers, _ = await self._read(validated for validated, _ in requests)
        stored_trips = [self._with_history(validated, travellers) for validated, _ in requests]
        engine = self._model.engine
        rows = engine.prepare([stored.trip for stored in stored_trips])
        kept = list(zip(stored_trips, map(engine.predict, rows), strict=True))
        replies = [
            _reply(stored, ballot)
            | ({"members": explain(engine, ballot, stored.trip)} if with_votes else {})
            for (stored, ballot), (_, with_votes) in zip(kept, requests, strict=True)
        ]
        await self._model.trips.keep(kept)
        return replies

    async def _read(
        self, given: Iterable[ValidatedTrip], trip_ids: Sequence[str] = ()
    ) -> tuple[dict[str, Traveller], set[str]]:
        named = {validated.traveller_id for validated in given if validated.traveller_id}
        is_kept = self._history_features.settings.max_trips > 0
        return await self._model.travellers.read(named if is_kept else (), trip_ids)

    def _with_history(
        self, validated: ValidatedTrip, travellers: dict[str, Traveller]
    ) -> StoredTrip:
        trip, summary = validated.trip, None
        if (traveller := travellers.get(validated.traveller_id or "")) is not None:
            summary = self._history_features.summarise(trip)
            trip = self._history_features.recall(trip, summary, traveller.labelled)
        return _stored_trip(validated, trip, traveller, summary)


def _stored_trip(
    validated: ValidatedTrip, trip: Trip, traveller: Traveller | None, summary: TripSummary | None
) -> StoredTrip:
    if traveller is not None:
        trip = {**trip, "traveller": traveller.pseudonym}
    return StoredTrip(validated.trip_id, trip, traveller, summary)


def _reply(stored: StoredTrip, ballot: Ballot) -> Reply:
    return {"trip_id": stored.trip_id, **ballot.answer()}
