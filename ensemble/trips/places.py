"""A trip's places and local time: checked, and split into what is exact and what may be logged."""

from collections.abc import Mapping
from hashlib import blake2b
from itertools import islice
from math import asin, cos, dist, nan, radians, sin
from numbers import Real
from typing import NamedTuple

import h3
import numpy as np

from ensemble.errors import TripError
from ensemble.trips.amounts import bare_number, narrow
from ensemble.trips.scalars import plain_scalar
from ensemble.trips.trip import Trip
from ensemble.trips.values import LARGEST_NUMBER, Value, as_date, code_key

Place = Mapping[str, object]
"""`{"lat": 51.5, "lon": -0.12}` in WGS 84, or `{"zone": "E0123"}`."""
Point = tuple[float, float, float]

DISTANCE, HOUR, WEEKDAY = "place.km", "time.hour", "time.weekday"
PER_KM, SAME_ZONE = "place.per_km.", "place.same_zone"
EARTH_KM = 6371.0088
NOWHERE = (nan, nan, nan)
ZONE = "zone:"

# H3's hexagons of this resolution are about 2.4 km across, and the smallest over 1.5 km.
_RESOLUTION = 7
# Zones lie at random in a cube this many kilometres wide, so only a zone itself is near it.
_ZONE_SPACE = 2**20
_LONGEST_ZONE = 200
# Longer text is refused unread, since normalising megabytes would hold other requests up.
_LONGEST_TEXT = 10_000
_MOST_PER_KM = 8
# Added to a distance that a number is divided by, since a round trip has none.
_SHORTEST_KM = 0.05
_FORMS = 'must be {"lat": 51.5, "lon": -0.12} or {"zone": "E0123"}'


class Journey(NamedTuple):
    """Exactly where and when. Only a traveller's history and a pending trip may keep it.

    Points are in kilometres from the Earth's centre, so the date line and the poles are like any
    other place. NaN is unknown.
    """

    start: Point
    end: Point
    km: float
    time: float
    hour: float
    weekday: float


def locate(
    trip: Trip, time: object, start: object, end: object, path: str = ""
) -> tuple[Trip, Journey | None]:
    """The trip with the values that follow from its places and its local time, and its journey."""
    clock = _clock(time)
    if start is None and end is None and not clock:
        return trip, None
    (first, first_cell), (last, last_cell) = (
        _place(start, f"{path}start_place"),
        _place(end, f"{path}end_place"),
    )
    derived: dict[str, Value] = {**clock}
    km = nan
    if all(cell and not cell.startswith(ZONE) for cell in (first_cell, last_cell)):
        km = 2 * EARTH_KM * asin(min(dist(first, last) / 2 / EARTH_KM, 1))
        derived |= {DISTANCE: round(km, 2), **_per_km(trip["features"], km)}
    elif first_cell.startswith(ZONE) and last_cell.startswith(ZONE):
        derived[SAME_ZONE] = first_cell == last_cell
    located: Trip = {**trip, "derived": derived}
    if first_cell or last_cell:
        located["cells"] = [first_cell, last_cell]
    # As precise as they are stored, so that a journey which is read back gives the same features.
    km, hour = np.array([km, clock.get(HOUR, nan)], np.float32).tolist()
    return located, Journey(first, last, km, trip.get("time", nan), hour, clock.get(WEEKDAY, nan))


def _clock(time: object) -> dict[str, float]:
    """As the time is written, whatever its offset. A number has no zone, so no local time."""
    date = as_date(text := str(plain_scalar(time)))
    if date is None:
        return {}
    hour = {HOUR: round(date.hour + date.minute / 60, 2)} if len(text.strip()) > 10 else {}
    return {**hour, WEEKDAY: float(date.weekday())}


def _per_km(features: Mapping[str, Value], km: float) -> dict[str, Value]:
    """A duration becomes a pace, and a length a detour. Trees find such ratios only slowly."""
    numbers = sorted((name, value) for name, value in features.items() if type(value) is float)
    if len(numbers) > _MOST_PER_KM:
        return {}
    ratios = ((name, float(f"{value / (km + _SHORTEST_KM):.3g}")) for name, value in numbers)
    return {PER_KM + name: ratio for name, ratio in ratios if abs(ratio) <= LARGEST_NUMBER}


def _place(place: object, field: str) -> tuple[Point, str]:
    parts = islice(place.values(), 2) if isinstance(place, Mapping) else [place]
    if place is None or any(part is not None and plain_scalar(part) is None for part in parts):
        return NOWHERE, ""
    if isinstance(place, Mapping) and place.keys() == {"zone"}:
        return _zone(place["zone"], f"{field}.zone")
    if not isinstance(place, Mapping) or place.keys() != {"lat", "lon"}:
        raise TripError(field, _FORMS)
    lat, lon = (_degrees(place[name], f"{field}.{name}") for name in ("lat", "lon"))
    if objection := objection_to_point(lat, lon):
        raise TripError(field, objection)
    across = EARTH_KM * cos(radians(lat))
    point = across * cos(radians(lon)), across * sin(radians(lon)), EARTH_KM * sin(radians(lat))
    return point, h3.latlng_to_cell(lat, lon, _RESOLUTION)


def objection_to_point(lat: float, lon: float) -> str | None:
    """The message names no coordinate, since it may be logged."""
    if max(abs(lat), abs(lon)) > 360:
        return "looks like projected metres; convert it to degrees of WGS 84 (EPSG:4326)"
    if abs(lat) > 90:
        swapped = "; latitude and longitude seem to be swapped" if abs(lon) <= 90 else ""
        return f"has a latitude beyond 90 degrees{swapped}"
    if abs(lon) > 180:
        return "has a longitude beyond 180 degrees; give those to the west as negative"
    if lat == lon == 0:
        return "is at 0, 0, which is what a device gives when it has no fix; leave the place out"
    return None


def _degrees(value: object, field: str) -> float:
    value = plain_scalar(value)
    if isinstance(value, str) and len(value) <= _LONGEST_TEXT:
        # Degrees have no thousands, so 51,507 is not ambiguous.
        value = bare_number(narrow(value).strip().removesuffix("°").replace(",", "."), ".")
    if not isinstance(value, Real) or isinstance(value, bool) or not abs(value) < 1e20:  # type: ignore[operator]
        raise TripError(field, "must be a number of degrees")
    return float(value)


def _zone(zone: object, field: str) -> tuple[Point, str]:
    zone = plain_scalar(zone)
    if isinstance(zone, Real) and not isinstance(zone, bool) and abs(zone) < 1e20:  # type: ignore[operator]
        zone = str(int(zone)) if zone % 1 == 0 else str(zone)  # type: ignore[call-overload]
    key = code_key(zone) if isinstance(zone, str) and len(zone) <= _LONGEST_TEXT else ""
    if not 0 < len(key) <= _LONGEST_ZONE or not key.isprintable():
        raise TripError(field, f"must be a name or a number, of 1 to {_LONGEST_ZONE} characters")
    digest = blake2b(key.encode(), digest_size=12).digest()
    x, y, z = (float(int.from_bytes(digest[at : at + 4]) % _ZONE_SPACE) for at in (0, 4, 8))
    return (x + _ZONE_SPACE, y, z), ZONE + key
