"""From checked trips to stored predictions and log entries, by way of the travellers' histories."""

from collections.abc import Sequence
from typing import Any

from ensemble.ballot import Ballot
from ensemble.status import explain
from ensemble.travellers.diaries import Diaries
from ensemble.travellers.history import Historian, Sketch
from ensemble.travellers.planned_tour import predict_tour
from ensemble.trip import Trip
from service.model import Model
from service.store.travellers import Traveller
from service.store.trips import Arrival, Filing


async def predict(model: Model, arrival: Arrival, *, with_votes: bool = False) -> dict[str, Any]:
    await model.until_loaded()
    trip, sketch = arrival.trip, None
    if (traveller := await _traveller(model, arrival.traveller_id)) is not None:
        sketch = model.historian.sketch(trip)
        trip = model.historian.recall(trip, sketch, traveller.labelled)
    engine = model.engine
    ballot = engine.predict(engine.prepare([trip])[0])
    reply = _reply(arrival, ballot)
    if with_votes:
        reply["members"] = explain(engine, ballot, trip)
    await model.trips.keep([(_filing(arrival, trip, traveller, sketch), ballot)])
    return reply


async def predict_planned_tour(
    model: Model, arrivals: Sequence[Arrival], anchor: str | None, *, average: bool
) -> dict[str, Any]:
    await model.until_loaded()
    traveller = await _traveller(model, arrivals[0].traveller_id)
    trips, labelled = [each.trip for each in arrivals], traveller.labelled if traveller else []
    anchor, predicted = predict_tour(
        model.engine, model.historian, trips, labelled, anchor, average=average
    )
    filed = [
        (_filing(arrival, trip, traveller, model.historian.sketch(trip)), ballot)
        for arrival, (trip, ballot) in zip(arrivals, predicted, strict=True)
    ]
    await model.trips.keep(filed, "trips.{}.trip_id")
    replies = [_reply(each, ballot) for each, (_, ballot) in zip(arrivals, predicted, strict=True)]
    return {"anchor_mode": anchor, "predictions": replies}


async def observe(model: Model, labelled: Sequence[tuple[Arrival, str]]) -> list[dict[str, Any]]:
    trip_ids = [arrival.trip_id for arrival, _ in labelled]
    named = {arrival.traveller_id for arrival, _ in labelled if arrival.traveller_id}
    travellers, seen = await model.travellers.read(named if _has_history(model) else (), trip_ids)
    # Each trip sees the labels of those before it in the batch, as if they had come one by one.
    diaries = Diaries(
        Historian(model.historian.settings.model_copy(update={"in_memory": len(named)}))
    )
    for traveller_id, traveller in travellers.items():
        diaries.load(traveller_id, traveller.labelled)
    filed = []
    for arrival, mode in labelled:
        trip, page = diaries.recall(arrival.traveller_id, arrival.trip)
        if arrival.trip_id not in seen:
            seen.add(arrival.trip_id)
            diaries.label(page, mode)
        known = travellers.get(arrival.traveller_id or "")
        filed.append((_filing(arrival, trip, known, page.sketch if page else None), mode))
    await model.until_learnt(await model.trips.observe(filed), here=False)
    answers = await model.trips.answers(trip_ids)
    return [{"trip_id": id_, **answer} for id_, answer in zip(trip_ids, answers, strict=True)]


async def _traveller(model: Model, traveller_id: str | None) -> Traveller | None:
    if traveller_id is None or not _has_history(model):
        return None
    return (await model.travellers.read([traveller_id]))[0][traveller_id]


def _has_history(model: Model) -> bool:
    return model.historian.settings.max_trips > 0


def _filing(
    arrival: Arrival, trip: Trip, traveller: Traveller | None, sketch: Sketch | None
) -> Filing:
    if traveller is not None:
        trip = {**trip, "traveller": traveller.pseudonym}
    return Filing(arrival.trip_id, trip, traveller, sketch)


def _reply(arrival: Arrival, ballot: Ballot) -> dict[str, Any]:
    return {"trip_id": arrival.trip_id, **ballot.answer()}
