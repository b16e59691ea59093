"""Checking the arguments that the service checks in its requests."""

from collections.abc import Iterable
from datetime import date
from numbers import Integral, Real

import numpy as np

from ensemble.errors import TripError
from ensemble.log.records import ID_PREFIX
from ensemble.log.selection import Selection
from modeshift.survey.given_trips import unless_nan

_LONGEST_ID = 200


def as_id(value: object, field: str) -> str:
    value = _whole_as_text(value)
    if not isinstance(value, str) or not 0 < len(value) <= _LONGEST_ID:
        raise TripError(field, f"must be text of 1 to {_LONGEST_ID} characters, or a whole number")
    return _storable(str(value), field)


def _storable(text: str, field: str) -> str:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise TripError(field, "holds text that is not valid Unicode") from None
    return text


def _whole_as_text(value: object) -> object:
    """A column of whole numbers turns into floats as soon as one of them is missing."""
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    if is_whole or (isinstance(value, Integral) and not isinstance(value, bool)):
        return str(int(value))  # type: ignore[call-overload]
    return value


def as_source(source: object) -> str | None:
    return None if source is None else as_id(source, "source")


def as_traveller(traveller_id: object) -> str | None:
    """Never empty, since the log takes that for no traveller."""
    if unless_nan(traveller_id) is None:
        return None
    return _storable(f"{ID_PREFIX}{_whole_as_text(traveller_id)}", "traveller_id")


def as_ask_share(share: object) -> float:
    if not isinstance(share, Real) or not 0 < float(share) <= 1:
        raise TripError("ask_share", "must be above 0, and at most 1")
    return float(share)


def as_day(day: date | str | None, field: str) -> date | None:
    try:
        return None if day is None else date.fromisoformat(str(day))
    except ValueError:
        raise TripError(field, "must be a day, such as 2026-03-31") from None


def as_selection(
    trip_ids: Iterable[str] | None, source: str | None, first: int | None, last: int | None
) -> Selection:
    if isinstance(trip_ids, str):
        raise TripError("trip_ids", "must be a list of ids, not one text")
    for field, position in (("first", first), ("last", last)):
        if not isinstance(position, Integral | None):
            raise TripError(field, "must be a whole number")
    ids = None if trip_ids is None else [as_id(each, "trip_ids") for each in trip_ids]
    return Selection(ids, as_source(source), first, last)
