"""A checked trip, in the plain form that the log keeps."""

from datetime import date, timedelta
from typing import NotRequired, TypedDict

from ensemble.data.values import Value

# A smaller time, before March 1973, is a clock time or a plain number. The last is in 9892.
_FIRST_DATE, _LAST_DATE = 1e8, 2.5e11


class Trip(TypedDict):
    features: dict[str, Value]
    time: NotRequired[float]
    available: NotRequired[list[str]]
    weight: NotRequired[float]
    """A survey's expansion weight. It counts in shares and scores, and never in learning."""
    derived: NotRequired[dict[str, Value]]
    """Features from its places and local time, and from everyone's trips in its areas."""
    cells: NotRequired[list[str]]
    """The areas of its start and its end: never an exact point. One that is unknown is empty."""
    history: NotRequired[dict[str, Value]]
    """Features from the traveller's earlier trips, as they were known at the prediction."""
    traveller: NotRequired[str]
    """A random pseudonym, never the id."""


def day_of(time: float) -> date | None:
    """In UTC, if the time is a date."""
    return date(1970, 1, 1) + timedelta(seconds=time) if _FIRST_DATE <= time < _LAST_DATE else None


def all_features(trip: Trip) -> dict[str, Value]:
    features = trip["derived"] | trip["features"] if "derived" in trip else trip["features"]
    return features | trip["history"] if "history" in trip else features
