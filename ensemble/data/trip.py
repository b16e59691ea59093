"""A checked trip, in the plain form that the log keeps."""

from typing import NotRequired, TypedDict

from ensemble.data.values import Value


class Trip(TypedDict):
    features: dict[str, Value]
    time: NotRequired[float]
    available: NotRequired[list[str]]
    derived: NotRequired[dict[str, Value]]
    """Features from its places and local time, and from everyone's trips in its areas."""
    cells: NotRequired[list[str]]
    """The areas of its start and its end: never an exact point. One that is unknown is empty."""
    history: NotRequired[dict[str, Value]]
    """Features from the traveller's earlier trips, as they were known at the prediction."""
    traveller: NotRequired[str]
    """A random pseudonym, never the id."""


def all_features(trip: Trip) -> dict[str, Value]:
    features = trip["derived"] | trip["features"] if "derived" in trip else trip["features"]
    return features | trip["history"] if "history" in trip else features
