"""A file's trips as arrays, with their modes or without."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from drift.by_traveller import Units, units_of
from drift.ranges import Array
from ensemble.errors import ConfigError, SurveyError, TripError
from ensemble.labels.counting import Counting
from ensemble.labels.share_query import Measure
from ensemble.trips.places import DISTANCE, locate
from ensemble.trips.trip import Trip, time_of, with_clock_checked
from ensemble.trips.values import POOLED, Value, code_key
from modeshift.config.loading import Config
from modeshift.survey.frames import Frame
from modeshift.survey.partly_labelled import PartlyLabelledSurvey
from modeshift.survey.source import Source
from modeshift.survey.trip import SurveyTrip

Rows = NDArray[np.intp]
File = str | os.PathLike[str] | Frame

UNLABELLED = -1


@dataclass(frozen=True)
class Numbered:
    """Some trips, with their travellers or households numbered from 0."""

    rows: Rows
    units: Units
    count: int

    def units_at(self, rows: Rows) -> Units:
        return self.units[self.rows.searchsorted(rows)]


class Trips:
    def __init__(
        self, file: File, config: Config, household: Sequence[str], measure: Measure
    ) -> None:
        self.config = config
        self.survey = survey = PartlyLabelledSurvey(Source(file), config.survey, config.schema_)
        self.all = list(survey)
        self._file_rows = np.array([trip.row - 1 for trip in self.all])
        self._counting = Counting(config.shares)
        commonest = sorted(survey.modes, key=lambda mode: -survey.modes[mode])
        self.modes = commonest[: config.schema_.max_modes]
        if len(commonest) > len(self.modes) and POOLED not in map(code_key, self.modes):
            self.modes.append(POOLED)
        index = {code_key(mode): at for at, mode in enumerate(self.modes)}
        places = {mode: index.get(code_key(mode), index.get(POOLED)) for mode in commonest}
        self.labels: Rows = np.array([places.get(trip.mode, UNLABELLED) for trip in self.all])

        households = [self.column(name, "--household") for name in household]
        named = [key if all(key) else None for key in zip(*households, strict=True)]
        ids: list[object] = [trip.traveller_id for trip in self.all]
        if named:  # A person's number may repeat from one household to the next.
            ids = [(home, own) if home else own for home, own in zip(named, ids, strict=True)]
        self.has_traveller = np.array([each is not None for each in ids])
        self.travellers = _numbered(ids)
        self.units = _numbered([h or i for h, i in zip(named, ids, strict=True)] if named else ids)

        km = np.ones(len(self.all)) if measure == "trips" else self._kilometres()
        self.has_distance = ~np.isnan(km)
        weights = np.array([1.0 if trip.weight is None else trip.weight for trip in self.all])
        self.weights: Array = weights * np.nan_to_num(km)
        """What each trip counts for: its expansion weight, perhaps times its kilometres."""
        each = np.array(survey.label_weights(), float)[self._file_rows]
        self.label_weights: Array = self.weights * np.nan_to_num(each, nan=1) * self.is_labelled

    @cached_property
    def is_labelled(self) -> NDArray[np.bool_]:
        return np.not_equal(self.labels, UNLABELLED)

    def taken(self, rows: Rows) -> Array:
        """One column a mode. A trip with no label has zeros."""
        return np.eye(len(self.modes) + 1)[self.labels[rows], :-1]

    def numbered(self, rows: Rows) -> Numbered:
        found, units = np.unique(self.units[rows], return_inverse=True)
        return Numbered(rows, units, len(found))

    def column(self, name: str, option: str) -> list[str]:
        """Its cells as text, each value in the spelling that came first."""
        cells, spellings = self.survey.cells(name, option), {"": ""}
        spelt = {c: spellings.setdefault(code_key(c or ""), c) for c in dict.fromkeys(cells)}
        return [spelt[cells[row]] for row in self._file_rows.tolist()]

    def days(self, needed_by: str) -> list[str]:
        """ISO 8601, or empty."""
        if not any(self._days):
            raise ConfigError(f"{needed_by} needs the trips' dates; name their column with --time")
        return self._days

    @cached_property
    def _days(self) -> list[str]:
        today, days = datetime.now(UTC).date(), []
        for trip in self.all:
            timed = with_clock_checked({"features": {}, "time": trip.time or 0}, today)
            day = self._counting.day(time_of(timed), trip.local_time)
            days.append(day.isoformat() if day else "")
        return days

    @cached_property
    def derived(self) -> list[dict[str, Value]]:
        """The local hour and weekday, and the straight distance."""
        return list(map(self._derived, self.all))

    def _derived(self, trip: SurveyTrip) -> dict[str, Value]:
        blank: Trip = {"features": {}}
        try:
            located, _ = locate(blank, trip.local_time, trip.start_place, trip.end_place)
        except TripError as error:
            raise TripError(f"row {trip.row}, {error.field}", error.problem) from None
        return located.get("derived", {})

    def _kilometres(self) -> Array:
        distances: list[Value]
        if name := self.config.shares.distance or self.survey.straight_distance:
            cells = self.survey.cells(name, "--distance", as_numbers=True)
            distances = [cells[row] for row in self._file_rows.tolist()]
        else:
            distances = [derived.get(DISTANCE) for derived in self.derived]
        km = np.array(list(map(self._counting.km, distances)), float)
        if np.isnan(km).all():
            raise SurveyError(
                f"{self.survey.name}: no trip has a distance; name its column with --distance, "
                "or give --start-place and --end-place"
            )
        return km

    def for_learning(self) -> list[SurveyTrip]:
        """With what is derived among their features."""
        pairs = zip(self.all, self.derived, strict=True)
        return [replace(trip, features=derived | trip.features) for trip, derived in pairs]


def _numbered(names: Sequence[object]) -> Units:
    numbers: dict[object, int] = {None: 0}
    return units_of(np.array([numbers.setdefault(name, len(numbers)) for name in names]))
