"""The bodies of requests and replies."""

import secrets
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from ensemble.errors import TripError
from ensemble.intake import Intake
from service.store.trips import Arrival

# `Intake` checks these values, so that files and requests meet the same rules and messages.
FeatureValue = Annotated[Any, WithJsonSchema({"type": ["number", "string", "boolean", "null"]})]
Mode = Annotated[Any, WithJsonSchema({"type": ["string", "integer"], "examples": ["walk"]})]
Time = Annotated[Any, WithJsonSchema({"type": ["string", "number", "null"]})]


def _digits(value: object) -> object:
    return str(value) if type(value) is int else value


Id = Annotated[str, Field(min_length=1, max_length=200), BeforeValidator(_digits)]


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid")


class TripRequest(Request):
    features: dict[str, FeatureValue] = Field(examples=[{"distance_km": 3.2, "purpose": "work"}])
    trip_id: Id | None = Field(default=None, description="Made for you if left out.")
    traveller_id: Id | None = None
    time: Time = Field(default=None, description="ISO 8601, a clock time or a number.")
    available: list[Mode] | None = Field(default=None, description="The modes open to this trip.")

    def checked(self, intake: Intake, path: str = "") -> Arrival:
        trip = intake.trip(self.features, self.time, self.available, path)
        return Arrival(self.trip_id or secrets.token_hex(16), self.traveller_id, trip)


class LabelRequest(Request):
    trip_id: Id
    mode: Mode


class LabelledTrip(TripRequest):
    mode: Mode


class ObserveRequest(Request):
    trips: list[LabelledTrip]

    def checked(self, intake: Intake, most: int) -> list[tuple[Arrival, str]]:
        if len(self.trips) > most:
            raise TripError("trips", f"holds {len(self.trips)} trips; send at most {most} at once")
        return [
            (trip.checked(intake, f"trips.{index}."), intake.mode(trip.mode, f"trips.{index}.mode"))
            for index, trip in enumerate(self.trips)
        ]


class MemberVote(BaseModel):
    name: str
    mode: str | None
    probabilities: dict[str, float]
    weight: float


class PredictionReply(BaseModel):
    trip_id: str
    mode: str | None = Field(description="Null before the first label.")
    probabilities: dict[str, float]
    labels_seen: int
    members: list[MemberVote] | None = Field(default=None, description="With `?explain=true`.")


class LabelReply(BaseModel):
    status: Literal["accepted", "duplicate"]


class ObserveReply(BaseModel):
    predictions: list[PredictionReply]


class DriftReply(BaseModel):
    events: list[dict[str, Any]]
    next: int | None = Field(description="Pass it as `before` to get the next page.")


class Problem(BaseModel):
    """An error, as RFC 9457 has it."""

    type: str
    title: str
    status: int
    detail: str
    field: str | None = None
