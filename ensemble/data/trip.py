"""A checked trip, in the plain form that the log keeps."""

from typing import NotRequired, TypedDict

from ensemble.data.values import Value


class Trip(TypedDict):
    features: dict[str, Value]
    time: NotRequired[float]
    available: NotRequired[list[str]]
    history: NotRequired[dict[str, Value]]
    """Features from the traveller's earlier trips, as they were known at the prediction."""
    traveller: NotRequired[str]
    """A random pseudonym, never the id."""


def all_features(trip: Trip) -> dict[str, Value]:
    return trip["features"] | trip["history"] if "history" in trip else trip["features"]
