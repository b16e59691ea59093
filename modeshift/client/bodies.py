"""A program's values as JSON has them. NumPy and pandas are not imported to recognise theirs."""

import secrets
import sys
from collections.abc import Iterable, Mapping
from datetime import date, time
from decimal import Decimal
from math import isinf
from numbers import Real
from typing import Any
from urllib.parse import urlencode

from ensemble.errors import TripError
from modeshift.survey.trip import SurveyTrip

_AS_THEY_ARE = {str, int, bool, type(None)}
_IDS, _PLACES = ("trip_id", "traveller_id", "source"), ("start_place", "end_place")
_OF_A_SURVEY_TRIP = ("features", "traveller_id", *_PLACES, "available", "weight")


def plain(value: Any, path: str = "") -> Any:
    """Python's own types, with None for whatever is missing.

    >>> import numpy, pandas
    >>> plain({numpy.str_("km"): numpy.float32(1.5), "at": pandas.NaT, "by": numpy.array([1, 2])})
    {'km': 1.5, 'at': None, 'by': [1, 2]}
    """
    if type(value) in _AS_THEY_ARE:
        return value
    if hasattr(value, "items"):
        return {
            name if type(name) is str else str(name): inner
            if type(inner) in _AS_THEY_ARE or (type(inner) is float and inner - inner == 0)
            else plain(inner, f"{path}{name}.")
            for name, inner in value.items()
        }
    if isinstance(value, list | tuple | set | frozenset):
        return [plain(inner, f"{path}{at}.") for at, inner in enumerate(value)]
    pandas = sys.modules.get("pandas")  # Another thread may be halfway through importing it.
    if value is getattr(pandas, "NA", None) or value is getattr(pandas, "NaT", None):
        return None
    if isinstance(value, date | time):
        return value.isoformat()
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if isinstance(value, Real | Decimal) and kind in (None, "f") and not isinstance(value, int):
        # A 32-bit 0.1 should stay 0.1, as it prints.
        return _finite(float(str(value) if kind else value), path)
    if kind == "m":
        raise TripError(path.rstrip("."), "is a duration; give it as a number, such as minutes")
    if kind == "M" and str(value.dtype) == "datetime64[ns]":
        value = value.astype("datetime64[us]")  # Nanoseconds would come out as a whole number.
    if hasattr(value, "tolist"):
        return plain(value.tolist(), path)
    return plain(value.to_list(), path) if hasattr(value, "to_list") else value


def _finite(number: float, path: str) -> float | None:
    """JSON has no word for infinity, so it would arrive as null and pass for a missing value."""
    if isinf(number):
        raise TripError(path.rstrip("."), "must be finite, or None")
    return number if number == number else None


def as_id(value: object, field: str) -> Any:
    """A row of a frame, or a column with gaps, holds the id 17 as 17.0."""
    value = plain(value, field)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def with_query(path: str, **parameters: Any) -> str:
    query = urlencode(given(**plain(parameters)))
    return f"{path}?{query}" if query else path


def fields_of(trip: SurveyTrip) -> dict[str, Any]:
    """What `/predict` takes of it."""
    fields = {name: getattr(trip, name) for name in _OF_A_SURVEY_TRIP}
    return fields | {"time": trip.local_time or trip.time}


def trip_body(trip: Mapping[str, Any] | SurveyTrip, path: str = "") -> dict[str, Any]:
    """With an id, and without the fields that are missing: an older service would refuse some."""
    if isinstance(trip, SurveyTrip):
        trip = fields_of(trip) | {"mode": trip.mode}
    if not hasattr(trip, "items"):
        raise TripError("trips", f"each must be a mapping with features, not {type(trip).__name__}")
    body = {}
    for name, value in trip.items():
        if name in _IDS:
            value = as_id(value, path + name)
        elif name == "available" and isinstance(value, Iterable) and not isinstance(value, str):
            value = list(value)
        elif name != "features":
            value = plain(value, f"{path}{name}.")
        if name in _PLACES and isinstance(value, dict) and value and not given(**value):
            continue
        if value is not None:
            body[name] = value
    if "trip_id" not in body:
        body["trip_id"] = secrets.token_hex(16)
    return body


def trip_bodies(trips: Iterable[Mapping[str, Any] | SurveyTrip]) -> list[dict[str, Any]]:
    return [trip_body(trip, f"trips.{at}.") for at, trip in enumerate(trips)]
