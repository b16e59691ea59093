"""Each call of the service, defined once for both clients."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime
from typing import Any, Literal, cast
from urllib.parse import quote

from ensemble.errors import ServiceError, TripError
from ensemble.host.settings import DEFAULT_MODEL, MODEL_NAME, MODEL_NAME_RULE
from ensemble.scores.events import Event
from ensemble.scores.results import Retraction, ServiceStatus, TimelinePoint
from ensemble.scores.shares import Shares
from modeshift.client.batches import Batches
from modeshift.client.bodies import as_id, given, trip_bodies, trip_body, with_query
from modeshift.client.connection import Style, call, did_nothing, may_pass
from modeshift.prediction import Prediction
from modeshift.prediction_frames import as_frame
from modeshift.survey.trip import SurveyTrip

Frame = Any
"""A pandas or Polars frame."""

_BEYOND_THE_LOG = {"first": 2**62, "last": 2**62}


class Calls(Batches[Style]):
    @call
    async def predict(
        self,
        features: Mapping[str, Any] | None = None,
        *,
        trip_id: str | None = None,
        traveller_id: str | None = None,
        time: datetime | str | float | None = None,
        start_place: Mapping[str, object] | None = None,
        end_place: Mapping[str, object] | None = None,
        available: Iterable[str | int] | None = None,
        weight: float | None = None,
        explain: bool = False,
        ask_share: float | None = None,
    ) -> Prediction:
        """Predict a trip's mode. Pass the result's `trip_id` to `label` later.

        `explain` adds `reasons`, `members` and `evidence`.
        `ask_share` takes the place of the configured one, for this trip.
        """
        trip = {
            "features": {} if features is None else dict(features),
            "trip_id": trip_id,
            "traveller_id": traveller_id,
            "time": time,
            "start_place": start_place,
            "end_place": end_place,
            "available": available,
            "weight": weight,
        }
        path = with_query("/predict", explain="true" if explain else None, ask_share=ask_share)
        return Prediction._from_reply(await self._request("POST", path, trip_body(trip)))

    @call
    async def predict_batch(
        self,
        /,
        trips: Iterable[Mapping[str, Any] | SurveyTrip] | Frame,
        config: Any = None,
        *,
        explain: bool = False,
        ask_share: float | None = None,
        **options: Any,
    ) -> list[Prediction]:
        """Predict many trips, each as `predict` would. A trip's `mode` is not sent.

        A list is one request: if a trip is refused, none is kept. A pandas or Polars frame is read
        with `config` and `options`, as by `read_survey`, and sent in as many requests as it takes.
        """
        query = {"explain": "true" if explain else None, "ask_share": ask_share}
        path = with_query("/predict/batch", **query)
        return await self._send_trips(path, trips, config, options, labelled=False)

    @call
    async def predict_frame(self, /, frame: Frame, config: Any = None, **options: Any) -> Frame:
        """A frame of the same kind with `predicted` and `p_<mode>`, a row for each of its rows.

        `config` and `options` are `read_survey`'s. The trips count as predicted, in the shares too.
        """
        survey = await self._read_frame(frame, config, options, labelled=False)
        predictions = await self._send_in_parts("/predict/batch", survey, labelled=False)
        return await self._compute(lambda: as_frame(predictions, frame))

    @call
    async def predict_tour(
        self,
        trips: Iterable[Mapping[str, Any]],
        *,
        traveller_id: str | None = None,
        anchor_mode: str | int | None = None,
        average: bool = False,
    ) -> list[Prediction]:
        """Predict a planned tour's trips, the later ones given the mode of the first."""
        tour = {
            "trips": trip_bodies(trips),
            "traveller_id": as_id(traveller_id, "traveller_id"),
            "anchor_mode": anchor_mode,
            "average": average,
        }
        reply = await self._request("POST", "/predict/tour", tour)
        return [Prediction._from_reply(prediction) for prediction in reply["predictions"]]

    @call
    async def predict_day(
        self, person: Mapping[str, Any], activities: Iterable[str]
    ) -> dict[str, Any]:
        """The next activity's probabilities and the likely rest, given the day so far."""
        day = {"person": dict(person), "activities": list(activities)}
        return await self._request("POST", "/predict/day", day)

    @call
    async def erase(self, traveller_id: str) -> bool:
        """Forget a traveller, and soon their trips. Returns whether the service knew them."""
        if (known_as := as_id(traveller_id, "traveller_id")) is None:
            raise TripError("traveller_id", "is missing")
        # Dots too, or an id of ".." would be taken for a step up the path.
        path = "/travellers/" + quote(str(known_as), safe="").replace(".", "%2E")
        return bool((await self._request("DELETE", path))["status"] == "erased")

    @call
    async def label(
        self,
        trip_id: str,
        mode: str | int,
        *,
        wait: bool = False,
        correct: bool = False,
        source: str | None = None,
    ) -> str:
        """Give the mode that was taken, or with `correct` replace the one that was given.

        Returns `"accepted"`, `"duplicate"` or `"corrected"`, once durable.
        """
        label = {"trip_id": as_id(trip_id, "trip_id"), "mode": mode}
        label |= given(correct=correct or None, source=as_id(source, "source"))
        path = with_query("/label", wait="true" if wait else None)
        return str((await self._request("POST", path, label))["status"])

    @call
    async def retract(
        self,
        *,
        trip_ids: Iterable[str] | None = None,
        source: str | None = None,
        first: int | None = None,
        last: int | None = None,
        dry_run: bool = False,
        wait: bool = False,
        withdraw: bool = False,
    ) -> Retraction:
        """Take labels back: by id, by source, or from `first` to `last` in the log.

        With `wait`, return once the model has been rebuilt without them. A request that may have
        arrived is not sent again: it would count nothing, or take back labels that came since.
        A predicted trip stays in the shares as an unlabelled one, unless you `withdraw` it.
        """
        if isinstance(trip_ids, str):
            raise TripError("trip_ids", "must be a list of ids, not one text")
        ids = None if trip_ids is None else [as_id(each, "trip_ids") for each in trip_ids]
        source = as_id(source, "source")
        labels = given(trip_ids=ids, source=source, first=first, last=last, dry_run=dry_run)
        labels |= {"withdraw": True} if withdraw else {}  # An earlier service would refuse the key.
        is_retried = may_pass if dry_run else did_nothing
        try:
            reply = await self._request("POST", "/labels/retract", labels, is_retried)
        except ServiceError as error:
            if not may_pass(error) or is_retried(error):
                raise
            detail = f"{error.detail}; the labels may have been retracted, which a dry run shows"
            raise ServiceError(error.status, detail, retry_after=error.retry_after) from None
        if wait and not dry_run:
            # This takes nothing back, so it is safe to repeat while a long rebuild goes on.
            await self._request("POST", "/labels/retract?wait=true", _BEYOND_THE_LOG)
        return cast(Retraction, reply)

    @call
    async def observe(
        self,
        /,
        trips: Iterable[Mapping[str, Any] | SurveyTrip] | Frame,
        config: Any = None,
        **options: Any,
    ) -> list[Prediction]:
        """Have each trip predicted, then learnt. The predictions are in the order of learning.

        A trip is a `SurveyTrip`, or a mapping as `/observe` takes it, which may have a `source`.
        A pandas or Polars frame is read with `config` and `options`, such as `target="mode"`, as by
        `read_survey`, and sent in as many requests as it takes.
        """
        return await self._send_trips("/observe", trips, config, options, labelled=True)

    @call
    async def delete_model(self, name: str | None = None) -> None:
        """Delete a named model with all that is stored for it: this client's, if none is given.

        A request that may have arrived is not sent again, since the name may be in use anew.
        """
        root, _, in_url = self._root.rpartition("/models/")
        if not root or "/" in in_url:
            root, in_url = self._root, DEFAULT_MODEL
        name = (self._model or in_url) if name is None else name
        if not MODEL_NAME.fullmatch(name):
            raise ServiceError(422, f"name: {MODEL_NAME_RULE}", field="name")
        await self._request("DELETE", f"{root}/models/{name}", None, did_nothing)

    @call
    async def status(self) -> ServiceStatus:
        """Label counts, scores, members and drift counts."""
        return cast(ServiceStatus, await self._request("GET", "/status"))

    @call
    async def shares(
        self,
        *,
        since: date | str | None = None,
        until: date | str | None = None,
        every: Literal["day", "week", "month"] | None = None,
        by: str | None = None,
        measure: Literal["trips", "km", "co2"] | None = None,
    ) -> Shares:
        """Mode shares over all trips, labelled or not. `since` and `until` are days, included."""
        since, until = (day.date() if isinstance(day, datetime) else day for day in (since, until))
        path = with_query("/shares", since=since, until=until, every=every, by=by, measure=measure)
        return cast(Shares, await self._request("GET", path))

    @call
    async def trips(self) -> list[dict[str, Any]]:
        """The trips that the service holds, as rows of a table. It needs an admin key."""
        return list((await self._request("GET", "/trips"))["trips"])

    @call
    async def drift(self, *, limit: int = 100, before: int | None = None) -> list[Event]:
        """Drift events, newest first. For the next page, pass the last one's `id` as `before`."""
        page = f"limit={limit}" if before is None else f"limit={limit}&before={before}"
        return list((await self._request("GET", f"/drift?{page}"))["events"])

    @call
    async def timeline(self) -> list[TimelinePoint]:
        """The rolling scores of the ensemble and its members so far, oldest first."""
        return list((await self._request("GET", "/timeline"))["timeline"])
