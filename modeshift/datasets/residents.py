"""The simulated city as a trip app sees it: the same people for months, with places and dates.

Each resident has a home, a place of work or study, and usual places for errands and leisure. They
choose by the city's logit, with a lasting taste for each destination, and their bicycle and car
stay where they were parked.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone
from itertools import count, islice, pairwise
from math import cos, radians
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.trips.values import Value
from modeshift.datasets.city import FEATURES, MODES, Change, draw_utilities, fares_after
from modeshift.survey.trip import SurveyTrip

_CENTRE_LAT, _CENTRE_LON, _KM_PER_DEGREE = 52.0, 5.0, 111.2
_FIRST_DAY = date(2026, 2, 2)
_SUMMER_TIME = date(2026, 3, 29), date(2026, 10, 25)
_DETOUR = 1.25
# A resident's places, by the purpose of going there.
_PURPOSES = ("home", "work", "shopping", "shopping", "leisure", "leisure")
_HOME, _WORK = 0, 1
_VEHICLES = [MODES.index("cycle"), MODES.index("drive")]
# The utility of taking along a vehicle that is parked away from home.
_TAKEN_ALONG = 5.0


@dataclass(frozen=True)
class _Resident:
    name: str
    traits: dict[str, Value]
    centrality: float
    leaves_at: float
    places: NDArray[Any]
    """Kilometres east and north of the centre."""
    parking: NDArray[Any]
    tastes: NDArray[Any]
    """For each place and mode."""
    parked: dict[int, int]
    """The place of each vehicle."""


class _Leg(NamedTuple):
    hour: float
    resident: _Resident
    start: int
    end: int

    @property
    def away(self) -> int:
        """The place that the trip is for."""
        return self.start if self.end == _HOME else self.end


def simulate_residents(
    trips: int,
    *,
    seed: int = 0,
    changes: Sequence[Change] = (),
    residents: int = 150,
    reporting: float = 0.3,
) -> Iterator[SurveyTrip]:
    """The first `trips` trips, in time order. A resident reports the share `reporting` of days.

    >>> next(simulate_residents(1)).local_time[:10]
    '2026-02-02'
    """
    if residents < 1 or reporting <= 0:
        raise ValueError("residents and reporting must be above 0")
    random = np.random.default_rng(seed)
    people = [_draw_resident(random, f"r{number + 1}") for number in range(residents)]
    return islice(_all_trips(random, people, reporting, changes), trips)


def request_for(trip: SurveyTrip) -> dict[str, Any]:
    """The body of `/predict` for a resident's trip."""
    return {
        "traveller_id": trip.traveller_id,
        "time": trip.local_time,
        "start_place": trip.start_place,
        "end_place": trip.end_place,
        "features": trip.features,
    }


def _all_trips(
    random: np.random.Generator,
    people: list[_Resident],
    reporting: float,
    changes: Sequence[Change],
) -> Iterator[SurveyTrip]:
    made = 0
    for day in (_FIRST_DAY + timedelta(days) for days in count()):
        today = [person for person in people if random.random() < reporting]
        legs = [leg for person in today for leg in _draw_tour(random, person, day)]
        if not legs:
            continue
        legs.sort(key=lambda leg: leg.hour)
        features = [_draw_features(random, leg) for leg in legs]
        city = {name: np.array([each[name] for each in features]) for name in FEATURES}
        city["taste"] = np.array([leg.resident.tastes[leg.away] for leg in legs])
        positions = made + np.arange(len(legs))
        city["transit_fare"] = fares_after(changes, city["transit_fare"], positions)
        utilities = draw_utilities(random, city, changes, positions)
        for leg, known, fare, utility in zip(
            legs, features, city["transit_fare"].tolist(), utilities, strict=True
        ):
            made += 1
            when, person = _local_time(day, leg.hour), leg.resident
            yield SurveyTrip(
                made,
                known | {"transit_fare": fare},
                _travel(leg, utility),
                person.name,
                when.timestamp(),
                _fix(random, person.places[leg.start]),
                _fix(random, person.places[leg.end]),
                when.isoformat(timespec="seconds"),
            )


def _draw_resident(random: np.random.Generator, name: str) -> _Resident:
    home = random.normal(0, 3, 2)
    centrality = float(np.exp(-np.hypot(*home) / 5))
    km = random.lognormal(np.log([4.5, 0.8, 2.5, 1.5, 3.5]), 0.5)
    bearing = random.uniform(0, 2 * np.pi, len(km))
    others = home + (km * [np.cos(bearing), np.sin(bearing)]).T
    cars, places = float(random.binomial(2, 0.62 - 0.35 * centrality)), len(_PURPOSES)
    return _Resident(
        name,
        traits={
            "age": float(random.integers(18, 68)),
            "cars": cars,
            "owns_bicycle": bool(random.random() < 0.3),
            "income": round(random.lognormal(3.5, 0.4) + 8 * cars) * 1000.0,
        },
        centrality=centrality,
        leaves_at=random.uniform(6.5, 9),
        places=np.vstack([home, others]),
        parking=((random.random(places) < 0.3) * random.uniform(1, 8, places)).round(1),
        tastes=random.normal(0, 0.7, len(MODES)) + random.normal(0, 1, (places, len(MODES))),
        parked=dict.fromkeys(_VEHICLES, _HOME),
    )


def _draw_tour(random: np.random.Generator, person: _Resident, day: date) -> Iterator[_Leg]:
    errand = int(random.integers(_WORK + 1, len(_PURPOSES)))
    if day.weekday() < 5 and random.random() < 0.7:
        hour = person.leaves_at + random.uniform(-0.3, 0.3)
        stops = [_WORK, errand] if random.random() < 0.3 else [_WORK]
    else:
        hour, stops = random.uniform(9, 18), [errand]
    for start, end in pairwise([_HOME, *stops, _HOME]):
        yield _Leg(hour, person, start, end)
        hour += random.uniform(8, 9.5) if end == _WORK else random.uniform(0.7, 2.5)


def _draw_features(random: np.random.Generator, leg: _Leg) -> dict[str, Value]:
    person = leg.resident
    km = max(_DETOUR * float(np.hypot(*(person.places[leg.end] - person.places[leg.start]))), 0.2)
    waiting = random.uniform(3, 12) + 12 * (1 - person.centrality)
    return {
        "distance_km": round(km, 2),
        "transit_fare": 1.5 + 0.12 * km + random.uniform(0, 0.6),
        "transit_minutes": round(waiting + km * random.uniform(1.8, 3.2), 1),
        "drive_minutes": round(3 + km * (1.3 + person.centrality + random.random()), 1),
        "parking_cost": float(person.parking[leg.away]),
        "purpose": _PURPOSES[leg.away],
        **person.traits,
    }


def _travel(leg: _Leg, utility: NDArray[Any]) -> str:
    """Chooses among the modes at hand, and moves the vehicle that is taken."""
    parked = leg.resident.parked
    for vehicle, place in parked.items():
        if place != leg.start:
            utility[vehicle] = -np.inf
        elif place != _HOME:
            utility[vehicle] += _TAKEN_ALONG
    if (mode := int(utility.argmax())) in parked:
        parked[mode] = leg.end
    return MODES[mode]


def _local_time(day: date, hour: float) -> datetime:
    zone = timezone(timedelta(hours=2 if _SUMMER_TIME[0] <= day < _SUMMER_TIME[1] else 1))
    return datetime.combine(day, time(), zone) + timedelta(seconds=round(3600 * hour))


def _fix(random: np.random.Generator, place: NDArray[Any]) -> dict[str, float | str]:
    """As a phone reports it, some tens of metres off."""
    east, north = ((place + random.normal(0, 0.03, 2)) / _KM_PER_DEGREE).tolist()
    lon = _CENTRE_LON + east / cos(radians(_CENTRE_LAT))
    return {"lat": round(_CENTRE_LAT + north, 5), "lon": round(lon, 5)}
