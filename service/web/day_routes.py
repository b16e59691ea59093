"""`POST /predict/day`, and the file that it answers from."""

import json
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field, ValidationError

from ensemble.errors import ConfigError, ServiceError, TripError
from ensemble.learners.day_plans.logit import FORMAT, SequentialLogit
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.validation import TripValidator
from service.web import schemas as messages
from service.web.routes import QuickRoute, reply

_LARGEST_FILE = 64 * 2**20
_MAKE_ONE = "make one with `modeshift study activities SURVEY --save FILE`"

day_routes = APIRouter(route_class=QuickRoute, tags=["Trips"])


class DayRequest(messages.Request):
    person: dict[str, messages.FeatureValue] = Field(examples=[{"age": 41, "cars": 1}])
    activities: list[Annotated[str, Field(max_length=200)]] = Field(
        default=[], max_length=100, description="The day so far.", examples=[["home", "work"]]
    )


class DayReply(BaseModel):
    activity: str = Field(description="The likeliest next one; `stop` ends the day.")
    probabilities: dict[str, float]
    rest_of_day: list[str] = Field(description="The likeliest step each time, without `stop`.")


def read_day_model(path: Path | None) -> SequentialLogit | None:
    if path is None:
        return None
    try:
        with path.expanduser().open("rb") as file:
            document = json.loads(file.read(_LARGEST_FILE))
    except OSError as error:
        raise ConfigError(
            f"cannot read the day model {path} ({error.strerror}); {_MAKE_ONE}"
        ) from None
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or "day_model_format" not in document:
        raise ConfigError(f"{path} is not a day model; {_MAKE_ONE}")
    if document["day_model_format"] != FORMAT:
        raise ConfigError(f"{path} is in another version's format; upgrade, or {_MAKE_ONE}")
    try:
        return SequentialLogit.model_validate(document)
    except ValidationError as error:
        fault = error.errors()[0]
    place = ".".join(map(str, fault["loc"]))[:100]
    cause = ": ".join(filter(None, [place, fault["msg"].removeprefix("Value error, ")]))
    raise ConfigError(f"the day model {path} is damaged ({cause}); {_MAKE_ONE}")


@day_routes.post("/predict/day", response_model=DayReply)
async def predict_day(request: Request, day: DayRequest) -> Response:
    """Predict a person's next activity, and the likely rest of their day. Nothing is kept."""
    model: SequentialLogit | None = request.app.state.day_model
    if model is None:
        detail = f"no day model is loaded; {_MAKE_ONE}, and start `serve` with --day-model FILE"
        raise ServiceError(404, detail)
    try:
        person = TripValidator(SchemaSettings()).trip(day.person)["features"]
    except TripError as error:
        raise TripError(error.field.replace("features", "person", 1), error.problem) from None
    # TripValidator drops nulls, but a misspelt name is a mistake whatever its value.
    return reply(model.plan(dict.fromkeys(day.person) | person, day.activities))
