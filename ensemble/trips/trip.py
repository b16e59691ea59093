"""A checked trip, in the plain form that the log keeps."""

from datetime import date, timedelta
from typing import NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from ensemble.trips.values import Value

# A smaller time, before March 1973, is a clock time or a plain number. The last is in 9892.
_FIRST_DATE, _LAST_DATE = 1e8, 2.5e11
# Trips are planned ahead, and scenarios simulated, but not by more than this.
_FURTHEST_AHEAD = timedelta(366)


class Trip(TypedDict):
    features: dict[str, Value]
    time: NotRequired[float]
    wrong_clock: NotRequired[bool]
    """Whether that time was far in the future when the trip came."""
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


def dates_of(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """With 0 for each time that is no date."""
    return np.where((times >= _FIRST_DATE) & (times < _LAST_DATE), times, 0)


def with_clock_checked(trip: Trip, today: date) -> Trip:
    day = day_of(trip.get("time", 0))
    return {**trip, "wrong_clock": True} if day and day > today + _FURTHEST_AHEAD else trip


def time_of(trip: Trip) -> float:
    """The time by which the shares and the monitors date it. Without one to trust, 0."""
    return 0.0 if "wrong_clock" in trip else trip.get("time", 0.0)


def all_features(trip: Trip) -> dict[str, Value]:
    features = trip["derived"] | trip["features"] if "derived" in trip else trip["features"]
    return features | trip["history"] if "history" in trip else features
