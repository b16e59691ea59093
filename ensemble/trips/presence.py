"""What the labelled trips usually have, and so what a new trip is missing."""

from math import isnan

import numpy as np

from ensemble.trips.cache import Cache
from ensemble.trips.places import DISTANCE, HOUR, PER_KM, SAME_ZONE, WEEKDAY
from ensemble.trips.rows import Row
from ensemble.trips.schema import Schema
from ensemble.trips.trip import Trip
from ensemble.trips.validation import HISTORY_PREFIX

_FIELDS = "traveller_id", "start_place", "end_place"
_USUAL_SHARE = 0.9
_MEMORY = 2000
_TRIPS_A_COUNT = 10


class Presence:
    """Fading counts of the trips that had each of a request's fields, and each column."""

    def __init__(self, schema: Schema, cache: Cache) -> None:
        self._schema, self._cache = schema, cache
        self._uncounted: list[tuple[bool, ...]] = []
        self._trips = 0.0
        self._counts = np.zeros(len(_FIELDS))
        self._usual_fields: list[int] = []
        self._usual_columns: list[int] = []

    def learn(self, trip: Trip) -> None:
        """Take in the cache's newest trip."""
        self._uncounted.append(_has_fields(trip))
        now, new = self._cache.count, len(self._uncounted)
        if new < _TRIPS_A_COUNT < now:
            return
        values = self._cache.values(now - new, now, len(self._schema.layout))
        counts = np.hstack([self._uncounted, ~np.isnan(values)]).sum(axis=0, dtype=float)
        kept = 1 - new / _MEMORY
        counts[: len(self._counts)] += kept * self._counts
        self._counts, self._trips, self._uncounted = counts, kept * self._trips + new, []
        is_usual = counts >= _USUAL_SHARE * self._trips
        self._usual_fields = np.flatnonzero(is_usual[: len(_FIELDS)]).tolist()
        self._usual_columns = np.flatnonzero(is_usual[len(_FIELDS) :]).tolist()

    def missing(self, row: Row) -> list[str]:
        """Features by the user's own names, and then the request's fields."""
        values, names, has = row.values, self._schema.columns, _has_fields(row.trip)
        empty = [
            at for at in self._usual_columns if isnan(values[at]) and not is_derived(names[at])
        ]
        absent = self._schema.absent(row.trip["features"]) if empty else {}
        features = [absent[at] for at in empty if at in absent]
        return features + [_FIELDS[at] for at in self._usual_fields if not has[at]]


def is_derived(feature: str) -> bool:
    """Whether the model makes it from places, the time or earlier trips, and no user sends it."""
    is_single = feature in (DISTANCE, SAME_ZONE, HOUR, WEEKDAY)
    return is_single or feature.startswith((PER_KM, HISTORY_PREFIX))


def _has_fields(trip: Trip) -> tuple[bool, ...]:
    start, end = trip.get("cells", ("", ""))
    return "traveller" in trip, bool(start), bool(end)
