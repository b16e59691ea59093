"""Under which day, groups, traveller and distance a trip is counted in the mode shares."""

from collections.abc import Iterable
from datetime import date, datetime
from hashlib import blake2b
from zoneinfo import ZoneInfo

from ensemble.labels.settings import KM_IN, ShareSettings
from ensemble.labels.share_sums import LOTS, Counted
from ensemble.trips.amounts import as_amount
from ensemble.trips.places import DISTANCE
from ensemble.trips.scalars import plain_scalar
from ensemble.trips.trip import Trip, day_of, time_of
from ensemble.trips.values import Value, as_date, code_key, name_key

# Twice around the Earth.
_LONGEST_KM = 80_000


class Counting:
    def __init__(
        self, settings: ShareSettings, categories: tuple[str, ...] = (), missing: Iterable[str] = ()
    ) -> None:
        self._zone = ZoneInfo(settings.time_zone)
        self._distance = settings.distance and name_key(settings.distance)
        self._unit = settings.distance_unit
        self._categories = tuple(map(name_key, categories))
        self._missing = set(map(code_key, missing))

    def count(self, trip: Trip, time: object, traveller_id: str | None, now: datetime) -> Counted:
        """`time` is the trip's own, as it was sent. Without one, it belongs to the day of `now`."""
        day = self.day(time_of(trip), time) or now.astimezone(self._zone).date()
        groups = dict.fromkeys(self._categories, "")
        distance = None if self._distance else trip.get("derived", {}).get(DISTANCE)
        for name, value in trip["features"].items() if groups or self._distance else ():
            if (key := name_key(name)) in groups and value is not None:
                groups[key] = code_key(value)
            if key == self._distance:
                distance = value
        counted: Counted = {"day": day.isoformat(), "groups": groups, "in_digits": True}
        if "weight" in trip:
            counted["weight"] = trip["weight"]
        if (km := self.km(distance)) is not None:
            counted["km"], counted["lot"] = km, lot_of(repr((trip.get("time"), km)))
        if traveller_id and "traveller" in trip:
            # The lot follows the id, so that it is the same wherever the trips are counted. What
            # could single someone out follows the pseudonym, which an erasure destroys.
            counted["lot"], counted["traveller"] = lot_of(traveller_id), _hash(trip["traveller"])
        return counted

    def day(self, seconds: float, written: object) -> date | None:
        """A time that is written with no offset is local already."""
        if (day := day_of(seconds)) is None or self._zone.key == "UTC":
            return day
        as_written = as_date(str(plain_scalar(written)))
        is_local = as_written is not None and as_written.tzinfo is None
        return day if is_local else datetime.fromtimestamp(seconds, self._zone).date()

    def km(self, distance: Value) -> float | None:
        if distance is None or (amount := as_amount(distance)) is None:
            return None
        unit = amount.unit or (self._unit if self._distance else "km")
        is_missing = bool(self._distance) and code_key(distance) in self._missing
        km = amount.number * KM_IN.get(unit, float("nan"))
        return km if 0 <= km <= _LONGEST_KM and not is_missing else None


def lot_of(name: str, lots: int = LOTS) -> int:
    return _hash(name) % lots


def _hash(name: str) -> int:
    return int.from_bytes(blake2b(name.encode(errors="surrogatepass"), digest_size=3).digest())
