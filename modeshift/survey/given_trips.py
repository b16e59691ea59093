"""Trips that a program hands over, put in the form that the survey reader would give."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from math import hypot, isfinite
from typing import Any, TypeVar

import numpy as np

from ensemble.errors import SurveyError, TripError
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.validation import TripValidator
from ensemble.trips.values import code_key
from modeshift.survey.trip import SurveyTrip

Given = TypeVar("Given")

# Not numbers.Real: that test is far slower, and a trip can have thousands of values.
_FLOATS = (float, np.floating)


def unless_nan(value: Given) -> Given | None:
    """NaN is how NumPy and pandas say that a value is missing."""
    return None if isinstance(value, _FLOATS) and value != value else value


def without_nan(features: Mapping[str, Any]) -> dict[str, Any]:
    known = dict(features)
    with suppress(TypeError, ValueError, OverflowError):
        if isfinite(hypot(*known.values())):  # One call clears a trip that has only numbers.
            return known
    for name, value in features.items():
        if isinstance(value, _FLOATS) and value != value:
            known[name] = None
    return known


def as_read(trips: Iterable[SurveyTrip], schema: SchemaSettings) -> Iterator[SurveyTrip]:
    """With no NaN, and each mode in one spelling: the declared one, or else the first.

    Those that are labelled as no trip are left out.
    """
    validator = TripValidator(schema)
    spellings: dict[str, str] = {}
    for trip in trips if isinstance(trips, Iterable) else [trips]:
        if not isinstance(trip, SurveyTrip):
            raise SurveyError(
                f"this {type(trips).__name__} is neither a file's path nor a series of SurveyTrip; "
                "pass one of those, or a pandas or Polars frame"
            )
        mode = trip.mode
        with suppress(TripError):  # The stream refuses it, and names the row.
            if (label := validator.label(mode)) is None:
                continue
            mode = spellings.setdefault(code_key(label), label)
        yield replace(
            trip,
            features=without_nan(trip.features),
            mode=mode,
            traveller_id=unless_nan(trip.traveller_id),
            time=unless_nan(trip.time),
            start_place=_known_place(trip.start_place),
            end_place=_known_place(trip.end_place),
            local_time=unless_nan(trip.local_time),
            weight=unless_nan(trip.weight),
        )


def _known_place(place: Given) -> Given | None:
    """A place of any other wrong form is left for the stream to refuse."""
    parts = place.values() if isinstance(place, Mapping) else [place]
    return None if any(unless_nan(part) is None for part in parts) else place
