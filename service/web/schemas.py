"""The bodies of requests and replies."""

import secrets
from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator

from ensemble.errors import TripError
from ensemble.labels.share_sums import NO_TRIP
from ensemble.log.selection import Selection
from ensemble.scores.results import MemberVote, Reason, TimelinePoint
from ensemble.trips.places import locate
from ensemble.trips.trip import with_clock_checked
from ensemble.trips.validation import TripValidator, ValidatedTrip
from service.models.predictor import Observed
from service.models.turns import in_turns

# `TripValidator` checks these values, so that files and requests meet the same rules and messages.
FeatureValue = Annotated[Any, WithJsonSchema({"type": ["number", "string", "boolean", "null"]})]
Mode = Annotated[Any, WithJsonSchema({"type": ["string", "integer"], "examples": ["walk"]})]
Time = Annotated[Any, WithJsonSchema({"type": ["string", "number", "null"]})]
Weight = Annotated[Any, WithJsonSchema({"type": ["number", "string", "null"]})]
_POINT = {"lat": {"type": "number"}, "lon": {"type": "number"}}
_ZONE = {"zone": {"type": ["string", "number"]}}
_PLACES = [{"type": "object", "properties": f, "required": list(f)} for f in (_POINT, _ZONE)]
Place = Annotated[Any, WithJsonSchema({"anyOf": [*_PLACES, {"type": "null"}]})]


def _digits(value: object) -> object:
    return str(value) if type(value) is int else value


Id = Annotated[str, Field(min_length=1, max_length=200), BeforeValidator(_digits)]
Source = Annotated[Id, Field(description="Where the label came from, such as the app's version.")]


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _not_too_wide(cls, body: object) -> object:
        """pydantic would make an error of each unknown field, and there could be millions."""
        if isinstance(body, dict) and len(body) > 10_000:
            raise ValueError("has too many fields")
        return body


class TripRequest(Request):
    features: dict[str, FeatureValue] = Field(
        default={},
        examples=[{"distance_km": 3.2, "purpose": "work"}],
        description="A trip with places needs none.",
    )
    trip_id: Id | None = Field(default=None, description="Made for you if left out.")
    traveller_id: Id | None = None
    time: Time = Field(default=None, description="ISO 8601, a clock time or a number.")
    start_place: Place = None
    end_place: Place = None
    available: list[Mode] | None = Field(default=None, description="The modes open to this trip.")
    weight: Weight = Field(default=None, description="A survey's expansion weight.")

    def checked(self, validator: TripValidator, path: str = "") -> ValidatedTrip:
        places = self.start_place, self.end_place
        if "features" not in self.model_fields_set and places == (None, None):
            raise TripError(f"{path}features", "is required, unless the trip has a place")
        trip = validator.trip(self.features, self.time, self.available, path, weight=self.weight)
        trip, journey = locate(trip, self.time, *places, path)
        trip = with_clock_checked(trip, datetime.now(UTC).date())
        return ValidatedTrip(
            self.trip_id or secrets.token_hex(16), self.traveller_id, trip, journey, self.time
        )


class LabelRequest(Request):
    trip_id: Id
    mode: Mode
    correct: bool = Field(default=False, description="Replace the trip's mode, if it has one.")
    source: Source | None = None


class LabelledTrip(TripRequest):
    mode: Mode
    source: Source | None = None


class RetractRequest(Request):
    """Give one of `trip_ids`, `source`, or `first` and `last`."""

    trip_ids: list[Id] | None = Field(default=None, fail_fast=True)
    source: Source | None = None
    first: int | None = Field(default=None, lt=2**63, description="A position in the log.")
    last: int | None = Field(default=None, lt=2**63, description="It is taken back too.")
    withdraw: bool = Field(default=False, description="Take predicted trips out of the shares too.")
    dry_run: bool = Field(default=False, description="Count the labels, and change nothing.")

    def checked(self) -> Selection:
        return Selection(self.trip_ids, self.source, self.first, self.last, self.withdraw)


class ObserveRequest(Request):
    trips: list[LabelledTrip] = Field(fail_fast=True)

    async def checked(self, validator: TripValidator) -> list[Observed]:
        """Lets other requests run meanwhile."""
        return [
            Observed(
                trip.checked(validator, f"trips.{index}."),
                validator.label(trip.mode, f"trips.{index}.mode") or NO_TRIP,
                trip.source,
            )
            async for index, trip in in_turns(enumerate(self.trips))
        ]


class BatchRequest(Request):
    trips: list[TripRequest] = Field(fail_fast=True)

    async def checked(self, validator: TripValidator, max_pending: int) -> list[ValidatedTrip]:
        """Lets other requests run meanwhile."""
        if len(self.trips) > max_pending:
            detail = f"holds {len(self.trips)} trips; send at most {max_pending} at once"
            raise TripError("trips", f"{detail}, since no more can await a label")
        given, first_use = [], dict[str, int]()
        async for index, trip in in_turns(enumerate(self.trips)):
            given.append(validated := trip.checked(validator, f"trips.{index}."))
            if (first := first_use.setdefault(validated.trip_id, index)) != index:
                detail = f"is also the id of trips.{first}; give each trip its own"
                raise TripError(f"trips.{index}.trip_id", detail)
        return given


class TourRequest(Request):
    trips: list[TripRequest] = Field(min_length=1, max_length=50)
    traveller_id: Id | None = None
    anchor_mode: Mode = Field(default=None, description="The first trip's mode, if it is known.")
    average: bool = Field(default=False, description="Average over the anchor's probabilities.")

    def checked(self, validator: TripValidator) -> tuple[list[ValidatedTrip], str | None]:
        traveller_id = self.traveller_id or self.trips[0].traveller_id
        given: list[ValidatedTrip] = []
        for index, trip in enumerate(self.trips):
            if trip.traveller_id not in (None, traveller_id):
                raise TripError(f"trips.{index}.traveller_id", "a tour has one traveller")
            if any(trip.trip_id == earlier.trip_id for earlier in given):
                raise TripError(f"trips.{index}.trip_id", "is used twice in this tour")
            validated = trip.checked(validator, f"trips.{index}.")
            given.append(replace(validated, traveller_id=traveller_id))
        anchor = self.anchor_mode
        return given, None if anchor is None else validator.mode(anchor, "anchor_mode")


class PredictionReply(BaseModel):
    trip_id: str
    mode: str | None = Field(description="Null before the first label.")
    probabilities: dict[str, float]
    labels_seen: int
    ask: bool = Field(description="Whether the app should ask the traveller for the mode.")
    members: list[MemberVote] | None = Field(default=None, description="With `?explain=true`.")
    evidence: list[str] | None = Field(
        default=None,
        description="With `?explain=true`: what earlier trips between like places did.",
    )
    reasons: list[Reason] | None = Field(
        default=None, description="With `?explain=true`: the features that moved the answer most."
    )
    left_out: dict[str, str] | None = Field(
        default=None, description="Features whose values the model cannot use, with the cause."
    )
    missing: list[str] | None = Field(
        default=None, description="Features and fields that the model usually gets, and did not."
    )


class LabelReply(BaseModel):
    status: Literal["accepted", "duplicate", "corrected"]


class ObserveReply(BaseModel):
    predictions: list[PredictionReply]


class BatchReply(BaseModel):
    predictions: list[PredictionReply] = Field(description="In the order of the trips.")


class TourReply(ObserveReply):
    anchor_mode: str | None


class EraseReply(BaseModel):
    status: Literal["erased", "unknown"]


class DeleteReply(BaseModel):
    status: Literal["deleted"]


class TimelineReply(BaseModel):
    timeline: list[TimelinePoint] = Field(description="The points, oldest first.")


class TripsReply(BaseModel):
    trips: list[dict[str, Any]] = Field(description="Each with its own columns, and its features.")


class Problem(BaseModel):
    """An error, as RFC 9457 has it."""

    type: str
    title: str
    status: int
    detail: str
    field: str | None = None
