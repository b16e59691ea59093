"""What all travellers lately did in and between areas: the cells or zones of the log."""

from collections import OrderedDict
from math import floor, log
from typing import Self

from ensemble.trips.places import DISTANCE, SAME_ZONE
from ensemble.trips.short_names import short_name
from ensemble.trips.trip import Trip
from ensemble.trips.validation import HISTORY_PREFIX
from ensemble.trips.values import Value

AREA_PREFIX = f"{HISTORY_PREFIX}area_"
# Each view, after the wider one towards which it is shrunk.
AREA_VIEWS = {"this_far": None, "from": "this_far", "to": "this_far", "between": "this_far"}

_MOST_KEYS = 60_000
_MOST_MODES = 8
# What a key's counts keep at each of its trips: a half-life of 70.
_KEPT = 0.99
_PRIOR = 2.0
_BAND = 1.6

Counts = dict[str, float]


def area_keys(trip: Trip) -> dict[str, str]:
    """By view. Trips count as alike only within a band of distance, where that is known."""
    if "cells" not in trip:
        return {}
    (start, end), derived = trip["cells"], trip.get("derived", {})
    km = derived.get(DISTANCE)
    band = floor(log(km + 0.1, _BAND)) if isinstance(km, float) else derived.get(SAME_ZONE)
    keys = {"this_far": f"{band}"}
    if start:
        keys["from"] = f"{band}\t{start}"
    if end:
        keys["to"] = f"{band}\t{end}"
    if start and end:
        keys["between"] = "\t".join([f"{band}", *sorted([start, end])])
    return keys


class Areas:
    """Fading counts of modes. The keys that were used longest ago make room."""

    def __init__(self) -> None:
        self._counts: OrderedDict[str, Counts] = OrderedDict()
        self._beneath: Areas | None = None

    def ahead(self) -> Self:
        """One that starts from these counts, and learns without changing them."""
        ahead = type(self)()
        ahead._beneath = self
        return ahead

    def recall(self, trip: Trip) -> Trip:
        """The trip with what is known of its areas now."""
        if not (keys := area_keys(trip)):
            return trip
        derived = {n: v for n, v in trip["derived"].items() if not n.startswith(AREA_PREFIX)}
        widest: Counts = {}
        for view, key in keys.items():
            counts = self.counts(key)
            total = sum(counts.values())
            prior = _PRIOR if widest else 0
            shares = {
                mode: (counts.get(mode, 0) + prior * widest.get(mode, 0)) / (total + prior)
                for mode in (*widest, *counts)
            }
            widest = widest or shares
            values: dict[str, Value] = {
                f"{AREA_PREFIX}{view}.{mode}": round(share, 3) for mode, share in shares.items()
            }
            derived |= {AREA_PREFIX + view: round(float(total), 2), **values}
        return {**trip, "derived": derived}

    def counts(self, key: str) -> Counts:
        if key in self._counts or self._beneath is None:
            return self._counts.get(key, {})
        return self._beneath.counts(key)

    def learn(self, trip: Trip, mode: str) -> None:
        for key in dict.fromkeys(area_keys(trip).values()):
            counts = {known: _KEPT * count for known, count in self.counts(key).items()}
            self._store(key, counts, short_name(mode), 1.0)

    def correct(self, keys: list[str], was: str, mode: str) -> None:
        """Moves a whole trip, although the wrong label may have faded since."""
        for key in dict.fromkeys(keys):
            counts = dict(self.counts(key))
            if moved := min(count := counts.pop(short_name(was), 0.0), 1.0):
                counts |= {short_name(was): count - moved} if count > moved else {}
                self._store(key, counts, short_name(mode), moved)

    def _store(self, key: str, counts: Counts, mode: str, more: float) -> None:
        if mode not in counts and len(counts) == _MOST_MODES:
            del counts[min(counts, key=counts.__getitem__)]
        counts[mode] = counts.get(mode, 0.0) + more
        self._counts[key] = counts
        self._counts.move_to_end(key)
        if len(self._counts) > _MOST_KEYS:
            self._counts.popitem(last=False)
