"""The service, from Python."""

import os
import random
import secrets
import time as clock
from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime
from math import inf
from numbers import Real
from typing import Any, Literal, Self, cast
from urllib.parse import quote, urlencode

import httpx
import orjson

from ensemble.errors import TripError
from ensemble.metrics.events import Event
from ensemble.metrics.results import Retraction, ServiceStatus, TimelinePoint
from ensemble.metrics.shares import Shares
from modeshift.prediction import Prediction
from modeshift.survey.trip import SurveyTrip
from service.errors import ServiceError

_RETRIED = {429, 502, 503, 504}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 10.0
_BEYOND_THE_LOG = {"first": 2**62, "last": 2**62}


def _may_pass(error: ServiceError) -> bool:
    return error.status is None or error.status in _RETRIED


def _did_nothing(error: ServiceError) -> bool:
    is_unsent = isinstance(error.__context__, httpx.ConnectError | httpx.ConnectTimeout)
    return is_unsent or error.status == 429


class Client:
    """A connection to a running service.

    It gives each trip an id before sending it, so it can retry a busy or unreachable service
    `retries` times, with back-off, and nothing is learnt twice. Other refusals raise
    `ServiceError` at once. `key` defaults to the variable MODESHIFT_KEY. NaN is sent as missing.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        model: str | None = None,
        key: str | None = None,
        timeout: float = 330.0,
        retries: int = 5,
    ) -> None:
        headers = {"Content-Type": "application/json"}
        if key := key or os.environ.get("MODESHIFT_KEY"):
            headers["Authorization"] = f"Bearer {key.strip()}"
        self._url = url.rstrip("/") if "://" in url else f"http://{url.rstrip('/')}"
        if model is not None:
            self._url += f"/models/{quote(model, safe='')}"
        self._retries = retries
        try:
            self._http = httpx.Client(
                base_url=self._url,
                headers=headers,
                timeout=httpx.Timeout(timeout, connect=5),
                # A proxy cannot reach this machine's loopback.
                trust_env=httpx.URL(self._url).host not in ("127.0.0.1", "localhost", "::1"),
            )
        except (httpx.InvalidURL, UnicodeError) as error:
            raise ServiceError(None, f"{url!r} or its key cannot be used: {error}") from None

    def predict(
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

        `ask_share` takes the place of the configured one, for this trip.
        """
        trip: dict[str, Any] = {
            "features": dict(features or {}),
            "trip_id": trip_id,
            "traveller_id": traveller_id,
            "time": time,
            "available": None if available is None else list(available),
        }
        # Left out unless given, since an older service would refuse the fields.
        places = {"start_place": start_place, "end_place": end_place}
        trip |= {name: dict(place) for name, place in places.items() if place is not None}
        trip |= _given(weight=weight)
        path = _with_query("/predict", explain="true" if explain else None, ask_share=ask_share)
        return Prediction._from_reply(self._request("POST", path, _with_id(trip)))

    def predict_batch(
        self,
        trips: Iterable[Mapping[str, Any] | SurveyTrip],
        *,
        explain: bool = False,
        ask_share: float | None = None,
    ) -> list[Prediction]:
        """Predict many trips in one request. If one is refused, none is kept."""
        sent = [_with_id(trip) for trip in trips]
        for trip in sent:
            trip.pop("mode", None)
        query = {"explain": "true" if explain else None, "ask_share": ask_share}
        reply = self._request("POST", _with_query("/predict/batch", **query), {"trips": sent})
        return [Prediction._from_reply(prediction) for prediction in reply["predictions"]]

    def predict_tour(
        self,
        trips: Iterable[Mapping[str, Any]],
        *,
        traveller_id: str | None = None,
        anchor_mode: str | int | None = None,
        average: bool = False,
    ) -> list[Prediction]:
        """Predict a planned tour's trips, the later ones given the mode of the first."""
        tour = {"traveller_id": traveller_id, "anchor_mode": anchor_mode, "average": average}
        reply = self._request(
            "POST", "/predict/tour", {**tour, "trips": list(map(_with_id, trips))}
        )
        return [Prediction._from_reply(prediction) for prediction in reply["predictions"]]

    def predict_day(self, person: Mapping[str, Any], activities: Iterable[str]) -> dict[str, Any]:
        """The next activity's probabilities and the likely rest, given the day so far."""
        day = {"person": dict(person), "activities": list(activities)}
        return self._request("POST", "/predict/day", day)

    def erase(self, traveller_id: str) -> bool:
        """Forget a traveller, and soon their trips. Returns whether the service knew them."""
        # Dots too, or an id of ".." would be taken for a step up the path.
        path = "/travellers/" + quote(traveller_id, safe="").replace(".", "%2E")
        return bool(self._request("DELETE", path)["status"] == "erased")

    def label(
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
        label = {"trip_id": trip_id, "mode": mode} | _given(correct=correct or None, source=source)
        path = _with_query("/label", wait="true" if wait else None)
        return str(self._request("POST", path, label)["status"])

    def retract(
        self,
        *,
        trip_ids: Iterable[str] | None = None,
        source: str | None = None,
        first: int | None = None,
        last: int | None = None,
        dry_run: bool = False,
        wait: bool = False,
    ) -> Retraction:
        """Take labels back: by id, by source, or from `first` to `last` in the log.

        With `wait`, return once the model has been rebuilt without them. A request that may have
        arrived is not sent again: it would count nothing, or take back labels that came since.
        """
        if isinstance(trip_ids, str):
            raise TripError("trip_ids", "must be a list of ids, not one text")
        ids = None if trip_ids is None else list(trip_ids)
        labels = _given(trip_ids=ids, source=source, first=first, last=last, dry_run=dry_run)
        is_retried = _may_pass if dry_run else _did_nothing
        try:
            reply = self._request("POST", "/labels/retract", labels, is_retried)
        except ServiceError as error:
            if not _may_pass(error) or is_retried(error):
                raise
            detail = f"{error.detail}; the labels may have been retracted, which a dry run shows"
            raise ServiceError(error.status, detail, retry_after=error.retry_after) from None
        if wait and not dry_run:
            # This takes nothing back, so it is safe to repeat while a long rebuild goes on.
            self._request("POST", "/labels/retract?wait=true", _BEYOND_THE_LOG)
        return cast(Retraction, reply)

    def observe(self, trips: Iterable[Mapping[str, Any] | SurveyTrip]) -> list[Prediction]:
        """Have each trip predicted, then learnt.

        A trip is a `SurveyTrip`, or a mapping as `/observe` takes it, which may have a `source`.
        """
        reply = self._request("POST", "/observe", {"trips": [_with_id(trip) for trip in trips]})
        return [Prediction._from_reply(prediction) for prediction in reply["predictions"]]

    def status(self) -> ServiceStatus:
        """Label counts, scores, members and drift counts."""
        return cast(ServiceStatus, self._request("GET", "/status"))

    def shares(
        self,
        *,
        since: date | str | None = None,
        until: date | str | None = None,
        every: Literal["day", "week", "month"] | None = None,
        by: str | None = None,
    ) -> Shares:
        """Mode shares over all trips, labelled or not. `since` and `until` are days, included."""
        path = _with_query("/shares", since=since, until=until, every=every, by=by)
        return cast(Shares, self._request("GET", path))

    def drift(self, *, limit: int = 100, before: int | None = None) -> list[Event]:
        """Drift events, newest first. For the next page, pass the last one's `id` as `before`."""
        page = f"limit={limit}" if before is None else f"limit={limit}&before={before}"
        return list(self._request("GET", f"/drift?{page}")["events"])

    def timeline(self) -> list[TimelinePoint]:
        """The rolling scores of the ensemble and its members so far, oldest first."""
        return list(self._request("GET", "/timeline")["timeline"])

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _request(
        self,
        method: str,
        path: str,
        body: Any = None,
        is_retried: Callable[[ServiceError], bool] = _may_pass,
    ) -> dict[str, Any]:
        try:
            content = body and orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)
        except TypeError as error:
            raise TripError("trip", f"cannot be sent as JSON: {error}") from None
        if content and b"null" in content:
            _refuse_infinity(body)
        for attempt in range(self._retries):
            try:
                return self._send(method, path, content)
            except ServiceError as error:
                if not is_retried(error):
                    raise
                pause = min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE) * random.uniform(1, 1.5)
                clock.sleep(max(pause, error.retry_after or 0))
        return self._send(method, path, content)

    def _send(self, method: str, path: str, content: bytes | None) -> dict[str, Any]:
        try:
            response = self._http.request(method, path, content=content)
        except httpx.HTTPError as error:
            detail = f"cannot reach {self._url} ({error}); is `modeshift serve` running there?"
            raise ServiceError(None, detail) from None
        try:
            reply = orjson.loads(response.content)
        except orjson.JSONDecodeError:
            reply = None
        if response.is_success and isinstance(reply, dict):
            return reply
        problem = reply if isinstance(reply, dict) else {}
        stranger = f"{self._url} answered {response.status_code}, and not as modeshift does"
        retry_after = response.headers.get("Retry-After", "")
        raise ServiceError(
            response.status_code,
            str(problem.get("detail", stranger)),
            field=problem.get("field"),
            retry_after=min(int(retry_after), 60) if retry_after.isdecimal() else None,
        )


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _with_query(path: str, **parameters: Any) -> str:
    query = urlencode(_given(**parameters))
    return f"{path}?{query}" if query else path


def _with_id(trip: Mapping[str, Any] | SurveyTrip) -> dict[str, Any]:
    if isinstance(trip, SurveyTrip):
        names = (
            "features",
            "mode",
            "traveller_id",
            "start_place",
            "end_place",
            "available",
            "weight",
        )
        trip = {name: getattr(trip, name) for name in names} | {
            "time": trip.local_time or trip.time
        }
    if not hasattr(trip, "items"):
        raise TripError("trips", f"each must be a mapping with features, not {type(trip).__name__}")
    body = {name: value for name, value in trip.items() if value is not None}
    if "trip_id" not in body:
        body["trip_id"] = secrets.token_hex(16)
    return body


def _refuse_infinity(part: object, path: str = "") -> None:
    """JSON has no word for it, so it would arrive as null and pass for a missing value."""
    if isinstance(part, dict | list):
        for key, inner in part.items() if isinstance(part, dict) else enumerate(part):
            _refuse_infinity(inner, f"{path}{key}.")
    elif isinstance(part, Real) and part in (inf, -inf):
        raise TripError(path.rstrip("."), "must be finite, or None")
