"""False alarms and found fare rises on London, in three orders of arrival (docs/monitoring.md)."""

import argparse
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from surveys import EXAMPLES, survey_path
from threadpoolctl import threadpool_limits

from drift.alarms import AlarmSettings
from drift.strategies import STRATEGIES
from ensemble.members.base import MemberContext
from ensemble.members.retraining.scheduler import Scheduler
from ensemble.members.retraining.tasks import DriftCheck
from ensemble.members.settings import EnsembleSettings
from ensemble.monitoring.labelled import LabelledAlarms
from ensemble.scores.events import Event
from ensemble.trips.cache import Answer, Cache, traveller_number
from ensemble.trips.schema import Schema
from modeshift import read_survey
from modeshift.config.loading import load_config

ORDERS = "households", "mixed", "clock"
RATES = 500, 2500, 8000, 20_000
_MONDAY, _DAY = 1_736_121_600, 86_400
_SETTINGS = AlarmSettings()
_WINDOW = _SETTINGS.window


@dataclass(frozen=True)
class Trips:
    schema: Schema
    values: np.ndarray
    labels: np.ndarray
    households: np.ndarray
    travellers: np.ndarray
    times: np.ndarray

    def column(self, name: str) -> np.ndarray:
        return self.values[:, self.schema.columns.index(name)]


class FilledCache(Cache):
    """Holds a whole stream from the start, since appending takes longer than the checks."""

    def __init__(self, trips: Trips) -> None:
        limits = EnsembleSettings.model_fields
        super().__init__(limits["cache_trips"].default, limits["cache_cells"].default)
        self._trips = trips

    def values(self, start: int, stop: int, width: int) -> np.ndarray:
        return self._trips.values[start:stop, :width].copy()

    def labels(self, start: int, stop: int) -> np.ndarray:
        return self._trips.labels[start:stop]

    def travellers(self, start: int, stop: int) -> np.ndarray:
        return self._trips.travellers[start:stop]

    def weights(self, start: int, stop: int) -> np.ndarray:
        return np.ones(stop - start)

    def times(self, start: int, stop: int) -> np.ndarray:
        return self._trips.times[start:stop]

    def answer(self, trip: int) -> Answer:
        return Answer(trip + 1, time=float(self._trips.times[trip]))


def read_london() -> Trips:
    config = load_config(EXAMPLES / "london.toml")
    schema = Schema(config.schema_)
    trips = sorted(read_survey(survey_path("london.csv.gz"), config), key=lambda trip: trip.row)
    for trip in trips:
        if schema.encode(trip.features)[1]:
            schema.grow(trip.features)
    return Trips(
        schema,
        np.array([schema.encode(trip.features)[0] for trip in trips], dtype=np.float32),
        np.array([schema.add_mode(trip.mode) for trip in trips], dtype=np.int16),
        np.array([int(str(trip.traveller_id).split("/")[0]) for trip in trips]),
        np.array([traveller_number(trip.traveller_id) for trip in trips]),
        np.array([round((trip.time or 0) * 3600) for trip in trips], dtype=float),
    )


def deal(london: Trips, order: str, rate: int, weekly: bool, count: int, seed: int) -> Trips:
    """Each day draws households anew, so nothing drifts. If `weekly`, those of its weekday."""
    draw = np.random.default_rng([seed, rate, weekly])
    _, firsts, sizes = np.unique(london.households, return_index=True, return_counts=True)
    weekdays = london.column("day_of_week")[firsts] - 1
    days = []
    for day in range(count // rate * 11 // 10 + 1):
        pool = np.flatnonzero(weekdays == day % 7) if weekly else np.arange(len(firsts))
        days.append(draw.choice(pool, round(rate / sizes[pool].mean())))
    drawn = np.concatenate(days)
    households = np.repeat(np.arange(len(drawn)), sizes[drawn])
    rows = np.concatenate([np.arange(firsts[at], firsts[at] + sizes[at]) for at in drawn])
    dates = np.repeat(np.arange(len(days)), [len(day) for day in days])[households]
    ties = draw.random(len(rows))
    within = {"households": np.arange(len(rows)), "mixed": ties, "clock": london.times[rows]}
    kept = np.lexsort((ties, within[order], dates))[:count]
    rows, households = rows[kept], households[kept]
    # A household that is drawn again is other people.
    travellers = london.travellers[rows] + households
    times = _MONDAY + dates[kept] * _DAY + london.times[rows]
    return Trips(
        london.schema, london.values[rows], london.labels[rows], households, travellers, times
    )


def alarms_on(trips: Trips, first: int = 0, stop: int | None = None) -> list[Event]:
    """What the engine's monitor raises on the windows from trip `first` to `stop`."""
    cache = FilledCache(trips)
    context = MemberContext(trips.schema, cache, Scheduler(cache, 0), seed=0)
    monitor = LabelledAlarms(context, _SETTINGS)
    for end in range(first + _WINDOW, (stop or len(trips.labels)) + 1, _WINDOW):
        cache.count = context.ledger.labels = end
        monitor.learn()
        context.scheduler.deliver()
    return context.ledger.events


def windows_to_name_a_fare_rise(trips: Trips, first: int, most: int = 20) -> float:
    """Transit fares rise by 25% at trip `first`. Infinite if no alarm says so."""
    raised = replace(trips, values=trips.values.copy())
    raised.column("cost_transit")[first:] *= 1.25
    for windows in range(1, most + 1):
        alarms = alarms_on(raised, first + (windows - 1) * _WINDOW, first + windows * _WINDOW)
        if any(moved["column"] == "cost_transit" for alarm in alarms for moved in alarm["columns"]):
            return windows
    return np.inf


def paper_detections(trips: Trips) -> float:
    """The share of windows in which the feature and target tests of strategy S4 find drift."""
    threshold, size = STRATEGIES["S4"].threshold, 2 * _WINDOW
    check = DriftCheck(0, size, trips.schema.layout, ("feature", "target"), threshold)
    pairs = [slice(at, at + size) for at in range(0, len(trips.labels) - size + 1, _WINDOW)]
    found = [check.run(trips.values[at], trips.labels[at], np.ones(size)) for at in pairs]
    return float(np.mean([bool(each) for each in found]))


def measure(london: Trips, order: str, rate: int, weekly: bool, runs: int) -> str:
    windows, false, delays = 120, 0, []
    for seed in range(runs):
        trips = deal(london, order, rate, weekly, (windows + 1) * _WINDOW, seed)
        false += len(alarms_on(trips))
        delays += [windows_to_name_a_fare_rise(trips, at * _WINDOW) for at in range(25, 100, 15)]
    return (
        f"false alarms {false / runs / windows:.1%}; of {len(delays)} fare rises, "
        f"{delays.count(1)} named at once, and all within {max(delays)} windows"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2, help="of 120 windows, for each case")
    runs, london = parser.parse_args().runs, read_london()
    with threadpool_limits(1):
        for order, rate, weekly in product(ORDERS, RATES, (False, True)):
            case = f"{order}, {rate} trips a day{', weekly cycle' * weekly}"
            print(f"{case}: {measure(london, order, rate, weekly, runs)}", flush=True)
    calm = deal(london, "households", 2500, False, 31 * _WINDOW, seed=0)
    print(f"false detections by S4: {paper_detections(calm):.0%}")
