"""From checked trips to stored predictions and log entries, by way of the travellers' histories."""

from collections.abc import Iterable, Sequence
from typing import Any

from ensemble.ballot import Ballot
from ensemble.status import explain
from ensemble.travellers.diaries import Diaries
from ensemble.travellers.history import Historian, Sketch
from ensemble.travellers.planned_tour import predict_tour
from ensemble.trip import Trip
from service.batcher import Batcher
from service.model import Model
from service.store.travellers import Traveller
from service.store.trips import Arrival, Filing

Reply = dict[str, Any]


class Predictor:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._historian = Historian(model.recipe.travellers)
        self._together = Batcher(self._predict_block)

    async def predict(self, arrival: Arrival, *, with_votes: bool = False) -> Reply:
        await self._model.until_loaded()
        return await self._together((arrival, with_votes))

    async def predict_tour(
        self, arrivals: Sequence[Arrival], anchor: str | None, *, average: bool
    ) -> Reply:
        await self._model.until_loaded()
        travellers, _ = await self._read(arrivals)
        traveller = travellers.get(arrivals[0].traveller_id or "")
        trips, labelled = [each.trip for each in arrivals], traveller.labelled if traveller else []
        anchor, predicted = predict_tour(
            self._model.engine, self._historian, trips, labelled, anchor, average=average
        )
        filed = [
            (_filing(arrival, trip, traveller, sketch), ballot)
            for arrival, (trip, sketch, ballot) in zip(arrivals, predicted, strict=True)
        ]
        await self._model.trips.keep(filed, "trips.{}.trip_id")
        return {"anchor_mode": anchor, "predictions": [_reply(*each) for each in filed]}

    async def observe(self, labelled: Sequence[tuple[Arrival, str]]) -> list[Reply]:
        model, trip_ids = self._model, [arrival.trip_id for arrival, _ in labelled]
        travellers, seen = await self._read((arrival for arrival, _ in labelled), trip_ids)
        # Each trip sees the labels of those before it in the batch, as if they had come one by one.
        settings = self._historian.settings.model_copy(update={"in_memory": len(travellers)})
        diaries = Diaries(Historian(settings))
        for traveller in travellers.values():
            diaries.load(traveller.pseudonym, traveller.labelled)
        filed = []
        for arrival, mode in labelled:
            known = travellers.get(arrival.traveller_id or "")
            trip, page = diaries.recall(known.pseudonym if known else None, arrival.trip)
            if arrival.trip_id not in seen:
                seen.add(arrival.trip_id)
                diaries.label(page, mode)
            filed.append((_filing(arrival, trip, known, page.sketch if page else None), mode))
        await model.until_learnt(await model.trips.observe(filed), here=False)
        answers = await model.trips.answers(trip_ids)
        return [{"trip_id": id_, **answer} for id_, answer in zip(trip_ids, answers, strict=True)]

    async def _predict_block(self, requests: list[tuple[Arrival, bool]]) -> list[Reply]:
        """One call of each fitted model and one write to Redis serve them all."""
        travellers, _ = await self._read(arrival for arrival, _ in requests)
        filings = [self._with_history(arrival, travellers) for arrival, _ in requests]
        engine = self._model.engine
        rows = engine.prepare([filing.trip for filing in filings])
        filed = list(zip(filings, map(engine.predict, rows), strict=True))
        replies = [
            _reply(filing, ballot)
            | ({"members": explain(engine, ballot, filing.trip)} if with_votes else {})
            for (filing, ballot), (_, with_votes) in zip(filed, requests, strict=True)
        ]
        await self._model.trips.keep(filed)
        return replies

    async def _read(
        self, arrivals: Iterable[Arrival], trip_ids: Sequence[str] = ()
    ) -> tuple[dict[str, Traveller], set[str]]:
        named = {arrival.traveller_id for arrival in arrivals if arrival.traveller_id}
        is_kept = self._historian.settings.max_trips > 0
        return await self._model.travellers.read(named if is_kept else (), trip_ids)

    def _with_history(self, arrival: Arrival, travellers: dict[str, Traveller]) -> Filing:
        trip, sketch = arrival.trip, None
        if (traveller := travellers.get(arrival.traveller_id or "")) is not None:
            sketch = self._historian.sketch(trip)
            trip = self._historian.recall(trip, sketch, traveller.labelled)
        return _filing(arrival, trip, traveller, sketch)


def _filing(
    arrival: Arrival, trip: Trip, traveller: Traveller | None, sketch: Sketch | None
) -> Filing:
    if traveller is not None:
        trip = {**trip, "traveller": traveller.pseudonym}
    return Filing(arrival.trip_id, trip, traveller, sketch)


def _reply(filing: Filing, ballot: Ballot) -> Reply:
    return {"trip_id": filing.trip_id, **ballot.answer()}
