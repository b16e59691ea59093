"""A checked trip, in the plain form that the log keeps."""

from typing import NotRequired, TypedDict

from ensemble.values import Value


class Trip(TypedDict):
    features: dict[str, Value]
    time: NotRequired[float]
    available: NotRequired[list[str]]
