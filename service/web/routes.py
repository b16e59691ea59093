"""A model's routes. Each parses, calls one method and returns."""

import json
from collections.abc import Callable, Coroutine
from datetime import date
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request, Response
from fastapi.routing import APIRoute

from ensemble.errors import ServiceError
from ensemble.host.settings import DEFAULT_MODEL
from ensemble.labels.share_query import Measure, Period, SharesQuery
from ensemble.labels.share_sums import NO_TRIP
from ensemble.scores.events import DriftReply
from ensemble.scores.results import Retraction, ServiceStatus
from ensemble.scores.shares import Shares
from service.models.model import ServedModel
from service.models.registry import ModelRegistry
from service.models.trips_table import trips_table
from service.web.schemas import (
    BatchReply,
    BatchRequest,
    DeleteReply,
    EraseReply,
    LabelReply,
    LabelRequest,
    ObserveReply,
    ObserveRequest,
    PredictionReply,
    RetractRequest,
    TimelineReply,
    TourReply,
    TourRequest,
    TripRequest,
    TripsReply,
)


class _QuickRequest(Request):
    async def json(self) -> Any:
        document = await self._parsed()
        trips = document.get("trips") if isinstance(document, dict) else None
        most = self.app.state.registry.settings.max_batch
        # Before pydantic, which would spend seconds on a million tiny trips.
        if isinstance(trips, list) and len(trips) > most:
            detail = f"trips: holds {len(trips)} trips; send at most {most} at once"
            raise ServiceError(422, detail, field="trips")
        return document

    async def _parsed(self) -> Any:
        body = await self.body()
        try:
            return orjson.loads(body)
        except orjson.JSONDecodeError:
            pass
        try:
            # The standard parser takes NaN and broken text, so that the error can name their field.
            return json.loads(body)
        except RecursionError:
            raise ServiceError(422, "body: nested too deeply", field="body") from None
        except UnicodeDecodeError:
            raise ServiceError(422, "body: not UTF-8", field="body") from None


class QuickRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def with_quick_json(request: Request) -> Response:
            return await handler(_QuickRequest(request.scope, request.receive))

        return with_quick_json


trip_routes = APIRouter(route_class=QuickRoute, tags=["Trips"])
reading_routes = APIRouter(tags=["Monitoring"])
model_routes = APIRouter(tags=["Models"])


def addressee(request: Request) -> tuple[ModelRegistry, str]:
    return request.app.state.registry, request.path_params.get("name", DEFAULT_MODEL)


async def model_of(request: Request) -> ServedModel:
    registry, name = addressee(request)
    return await registry.model(name)


def reply(body: Any) -> Response:
    return Response(orjson.dumps(body), media_type="application/json")


@trip_routes.post("/predict", response_model=PredictionReply)
async def predict(
    request: Request,
    trip: TripRequest,
    explain: bool = False,
    ask_share: Annotated[float | None, Query(gt=0, le=1)] = None,
) -> Response:
    """Predict a trip's mode, and keep the trip until its label comes.

    `ask_share` takes the place of the configured one, for this trip.
    """
    registry, name = addressee(request)
    validated = trip.checked(registry.validator(name))
    predictor = await registry.predictor(name)
    return reply(await predictor.predict(validated, explain=explain, ask_share=ask_share))


@trip_routes.post("/predict/batch", response_model=BatchReply)
async def predict_batch(
    request: Request,
    batch: BatchRequest,
    explain: bool = False,
    ask_share: Annotated[float | None, Query(gt=0, le=1)] = None,
) -> Response:
    """Predict many trips, each as `/predict` would. If one is refused, none is kept."""
    registry, name = addressee(request)
    given = await batch.checked(registry.validator(name), registry.settings.max_pending)
    predictor = await registry.predictor(name)
    predictions = await predictor.predict_batch(given, explain=explain, ask_share=ask_share)
    return reply({"predictions": predictions})


@trip_routes.post("/predict/tour", response_model=TourReply)
async def predict_tour(request: Request, tour: TourRequest) -> Response:
    """Predict a planned tour: its later trips given the mode of its first. Each can be labelled."""
    registry, name = addressee(request)
    given, anchor = tour.checked(registry.validator(name))
    predictor = await registry.predictor(name)
    return reply(await predictor.predict_tour(given, anchor, average=tour.average))


@trip_routes.post("/label", response_model=LabelReply)
async def label(request: Request, label: LabelRequest, wait: bool = False) -> Response:
    """Give the mode that was taken. With `wait`, answer once this process predicts with it."""
    registry, name = addressee(request)
    mode = registry.validator(name).label(label.mode) or NO_TRIP
    model = await registry.model(name)
    outcome = await model.label(label.trip_id, mode, label.source, correct=label.correct, wait=wait)
    return reply({"status": outcome})


@trip_routes.post("/labels/retract", response_model=Retraction)
async def retract(request: Request, labels: RetractRequest, wait: bool = False) -> Response:
    """Take labels back, and rebuild the model without them. With `wait`, answer once it is."""
    model = await model_of(request)
    return reply(await model.retract(labels.checked(), dry_run=labels.dry_run, wait=wait))


@trip_routes.post("/observe", response_model=ObserveReply)
async def observe(request: Request, batch: ObserveRequest) -> Response:
    """Predict each trip, then learn it, in order."""
    registry, name = addressee(request)
    labelled = await batch.checked(registry.validator(name))
    predictor = await registry.predictor(name)
    return reply({"predictions": await predictor.observe(labelled)})


@trip_routes.delete("/travellers/{traveller_id:path}", response_model=EraseReply)
async def erase(request: Request, traveller_id: str) -> Response:
    """Forget a traveller's history at once, and their trips with the next rebuild."""
    erased = await (await model_of(request)).erase(traveller_id)
    return reply({"status": "erased" if erased else "unknown"})


@model_routes.delete("/models/{name}", response_model=DeleteReply)
async def delete_model(request: Request) -> Response:
    """Delete a named model with all that is stored for it. The name is then free."""
    registry, name = addressee(request)
    await registry.delete(name)
    return reply({"status": "deleted"})


@reading_routes.get("/status", response_model=ServiceStatus)
async def status(request: Request) -> Response:
    """Label counts, scores, members, shadow models, drift counts and challengers."""
    registry, name = addressee(request)
    return reply(await registry.status(name))


@reading_routes.get("/shares", response_model=Shares)
async def shares(
    request: Request,
    since: date | None = None,
    until: date | None = None,
    every: Period | None = None,
    by: str | None = None,
    measure: Measure = "trips",
) -> Response:
    """Mode shares over all trips, labelled or not. `since` and `until` are both included."""
    query = SharesQuery(since, until, every, by, measure)
    return reply(await (await model_of(request)).shares(query))


@trip_routes.get("/trips", response_model=TripsReply)
async def trips(request: Request) -> Response:
    """Every trip in the log or awaiting its label, as rows of a table. It needs an admin key."""
    return reply({"trips": await trips_table((await model_of(request)).keys)})


@reading_routes.get("/drift", response_model=DriftReply)
async def drift(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    before: int | None = None,
    kind: Annotated[str | None, Query(alias="type")] = None,
) -> Response:
    """Drift events, newest first."""
    return reply((await model_of(request)).events(limit, before, kind))


@reading_routes.get("/timeline", response_model=TimelineReply)
async def timeline(request: Request) -> Response:
    """Rolling scores so far, oldest first. Older stretches have fewer points."""
    return reply({"timeline": (await model_of(request)).engine.ledger.timeline})
