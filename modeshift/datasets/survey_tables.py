"""The simulated city's residents as a published survey: tables of trips and of persons."""

import csv
from pathlib import Path
from typing import Any

from ensemble.errors import SurveyError
from modeshift.datasets.city import Change
from modeshift.datasets.residents import simulate_residents
from modeshift.survey.trip import SurveyTrip

_FILES = ("trips.csv", "persons.csv", "new-trips.csv")
_TRAITS = ("age", "cars", "owns_bicycle", "income")
_NEW_TRIPS = 100

_Row = dict[str, Any]


def write_survey(folder: Path, trips: int, seed: int = 0) -> dict[Path, int]:
    """Gives each file's number of rows. Halfway, people under 35 stop driving short trips."""
    paths = [folder / name for name in _FILES]
    for path in paths:
        if path.exists():
            raise SurveyError(f"{path} is already there; remove it, or pass another --to")
    changes = [Change(trips // 2, "young-drivers")]
    made = list(simulate_residents(trips + _NEW_TRIPS, seed=seed, changes=changes))
    tables = (
        [_trip_row(trip) | {"mode": trip.mode} for trip in made[:trips]],
        list({trip.traveller_id: _person_row(trip) for trip in made}.values()),
        [_trip_row(trip) for trip in made[trips:]],
    )
    folder.mkdir(parents=True, exist_ok=True)
    for path, rows in zip(paths, tables, strict=True):
        with path.open("x", encoding="utf-8", newline="") as file:
            table = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            table.writeheader()
            table.writerows(rows)
    return {path: len(rows) for path, rows in zip(paths, tables, strict=True)}


def _trip_row(trip: SurveyTrip) -> _Row:
    places = {"start": trip.start_place or {}, "end": trip.end_place or {}}
    return {
        "person_id": trip.traveller_id,
        "start_time": trip.local_time,
        **{f"{end}_{axis}": value for end in places for axis, value in places[end].items()},
        **{name: value for name, value in trip.features.items() if name not in _TRAITS},
    }


def _person_row(trip: SurveyTrip) -> _Row:
    traits: _Row = {name: trip.features[name] for name in _TRAITS}
    return {
        "person_id": trip.traveller_id,
        **{name: int(value) for name, value in traits.items()},
        # As in real surveys, the young are harder to reach, so each stands for more people.
        "weight": 900 if traits["age"] < 35 else 500,
    }
