"""A simulated city: made-up households whose mode choices come from a logit model.

Nothing here is survey data. It serves the demo and the tests, which need a stream whose changes
are known.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from ensemble.trips.values import Value
from modeshift.survey.trip import SurveyTrip

ChangeKind = Literal["fares", "habits", "new-mode", "young-drivers"]
MODES = ("walk", "cycle", "transit", "drive", "scooter")
FEATURES = (
    "distance_km",
    "transit_fare",
    "transit_minutes",
    "drive_minutes",
    "parking_cost",
    "age",
    "cars",
    "purpose",
    "owns_bicycle",
    "income",
)

_PURPOSES = ("work", "school", "shopping", "leisure")
_FARE_RISE = 1.4
_FIRST_DEPARTURE = 1_767_225_600.0  # 2026-01-01, midnight UTC
_SECONDS_BETWEEN_TRIPS = 60
# Chunks have their own seeds and a fixed size, so a short run is a prefix of a long one.
_HOUSEHOLDS_PER_CHUNK = 500

_Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Change:
    """Something that happens to the city after `at` trips, and lasts.

    - `fares`: transit fares rise by 40%, and people respond.
    - `habits`: the same trips are made by other modes. A second such change undoes the first.
    - `new-mode`: shared scooters arrive.
    - `young-drivers`: people under 35 stop driving trips of under 5 km.
    """

    at: int
    kind: ChangeKind

    def __post_init__(self) -> None:
        if self.kind not in get_args(ChangeKind):
            raise ValueError(f"kind must be one of {get_args(ChangeKind)}, not {self.kind!r}")


def simulate_city(
    trips: int, *, seed: int = 0, changes: Sequence[Change] = ()
) -> Iterator[SurveyTrip]:
    """The city's first `trips` trips, household by household. Stationary without `changes`.

    >>> [trip.row for trip in simulate_city(3, changes=[Change(2, "fares")])]
    [1, 2, 3]
    """
    made = 0
    for chunk in count():
        if made >= trips:
            return
        random = np.random.default_rng([seed, chunk])
        city = _draw_trips(random, first_household=chunk * _HOUSEHOLDS_PER_CHUNK + 1)
        places = made + np.arange(len(city["age"]))
        city["transit_fare"] = fares_after(changes, city["transit_fare"], places)
        modes = np.take(MODES, draw_utilities(random, city, changes, places).argmax(axis=1))
        size = min(len(places), trips - made)
        yield from _as_trips({name: city[name][:size] for name in city}, modes[:size], made)
        made += size


def fares_after(
    changes: Sequence[Change], fares: NDArray[Any], places: NDArray[Any]
) -> NDArray[Any]:
    """The fares of the trips at these places in the stream."""
    return np.asarray(fares * _FARE_RISE ** _times_changed(changes, "fares", places)).round(2)


def _times_changed(
    changes: Sequence[Change], kind: ChangeKind, places: NDArray[Any]
) -> NDArray[Any]:
    starts = sorted(change.at for change in changes if change.kind == kind)
    return np.searchsorted(starts, places, side="right")


def _draw_trips(random: np.random.Generator, first_household: int) -> _Columns:
    homes = _HOUSEHOLDS_PER_CHUNK
    centrality = random.random(homes)
    cars = random.binomial(2, 0.62 - 0.35 * centrality)
    income = (random.lognormal(3.5, 0.4, homes) + 8 * cars).round() * 1000
    income[random.random(homes) < 0.12] = np.nan

    home_of_person = np.repeat(np.arange(homes), random.choice([1, 2, 3], homes, p=[0.5, 0.4, 0.1]))
    people = len(home_of_person)
    member = np.arange(people) - np.searchsorted(home_of_person, home_of_person) + 1
    usual_km = random.normal(1.3 - 0.4 * centrality, 0.4)[home_of_person]
    usual_km += random.normal(0, 0.6, people)

    person = np.repeat(np.arange(people), random.integers(1, 5, people))
    home = home_of_person[person]
    size = len(person)
    age = random.integers(16, 81, people)[person]
    purpose = random.choice([0, 2, 3], size, p=[0.45, 0.3, 0.25])
    purpose[(purpose == 0) & (age < 25)] = _PURPOSES.index("school")
    distance = np.exp(usual_km[person] + random.normal(0, 0.5, size)).clip(0.2, 40)
    central = centrality[home]
    waiting = random.uniform(3, 12, size) + 12 * (1 - central)
    pays_to_park = random.random(size) < 0.15 + 0.55 * central
    return {
        "household": home + first_household,
        "member": member[person],
        "taste": random.normal(0, 0.7, (people, len(MODES)))[person],
        "distance_km": distance.round(2),
        "transit_fare": 1.5 + 0.12 * distance + random.uniform(0, 0.6, size),
        "transit_minutes": (waiting + distance * random.uniform(1.8, 3.2, size)).round(1),
        "drive_minutes": (3 + distance * (1.3 + central + random.random(size))).round(1),
        "parking_cost": (pays_to_park * random.uniform(1, 8, size)).round(1),
        "age": age.astype(float),
        "cars": cars[home].astype(float),
        "purpose": np.array(_PURPOSES)[purpose],
        "owns_bicycle": (random.random(people) < 0.25)[person],
        "income": income[home],
    }


def old_habits(city: _Columns) -> list[NDArray[Any]]:
    """Utilities in a city built for cars, where few cycle and those with no car take transit."""
    km, car = city["distance_km"], np.minimum(city["cars"], 1)
    return [
        6.0 - 3.6 * km,
        -6.8 + 7.5 * city["owns_bicycle"] - 0.6 * km - 0.09 * (city["age"] - 40),
        3.4 - 0.13 * city["transit_minutes"] - 1.0 * city["transit_fare"],
        -5.0
        + 5.5 * car
        + 0.7 * city["cars"]
        + 1.0 * (city["purpose"] == "shopping")
        - 0.16 * city["drive_minutes"]
        - 0.7 * city["parking_cost"],
    ]


def _new_habits(city: _Columns) -> list[NDArray[Any]]:
    """Utilities once commuters have left their cars, and errands go by car club or e-bike."""
    km, commute = city["distance_km"], np.isin(city["purpose"], ("work", "school"))
    return [
        4.0 - 3.4 * km + 4.0 * (city["purpose"] == "leisure"),
        -5.5 + 6.3 * city["owns_bicycle"] - 0.35 * km + 0.05 * (city["age"] - 40),
        2.0 + 3.4 * commute - 0.11 * city["transit_minutes"] - 1.0 * city["transit_fare"],
        -4.0
        + 4.3 * (city["purpose"] == "shopping")
        + 0.3 * city["cars"]
        - 0.16 * city["drive_minutes"]
        - 0.15 * city["parking_cost"],
    ]


def draw_utilities(
    random: np.random.Generator, city: _Columns, changes: Sequence[Change], places: NDArray[Any]
) -> NDArray[Any]:
    """One row a trip. With their Gumbel noise, the best is a draw from the logit's shares."""
    changed = _times_changed(changes, "habits", places) % 2 == 1
    usual = np.where(changed, _new_habits(city), old_habits(city))
    scooter = 2.0 - 0.9 * city["distance_km"] - 0.2 * (city["age"] - 30)
    scooter[_times_changed(changes, "new-mode", places) == 0] = -np.inf
    utility = np.vstack([usual, scooter]).T + city["taste"]
    has_stopped = _times_changed(changes, "young-drivers", places) > 0
    has_stopped &= (city["age"] < 35) & (city["distance_km"] < 5)
    utility[has_stopped, MODES.index("drive")] = -np.inf
    return np.asarray(utility + random.gumbel(size=utility.shape))


def _as_trips(city: _Columns, modes: NDArray[Any], made: int) -> Iterator[SurveyTrip]:
    columns = [city[name].tolist() for name in ("household", "member", *FEATURES)]
    for row, (mode, household, member, *values) in enumerate(
        zip(modes.tolist(), *columns, strict=True), start=made + 1
    ):
        features: dict[str, Value] = dict(zip(FEATURES, values, strict=True))
        if features["income"] != features["income"]:  # NaN: the household did not say
            del features["income"]
        time = _FIRST_DEPARTURE + row * _SECONDS_BETWEEN_TRIPS
        yield SurveyTrip(row, features, mode, f"h{household}-{member}", time)
