"""The tables of docs/results.md: methods that know where a traveller goes, on GeoLife.

GeoLife GPS Trajectories 1.3 is by Zheng and others, of Microsoft Research Asia, and is licensed for
non-commercial use. Its travellers labelled the modes. Each trip is predicted, then learnt.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

import h3
import pandas as pd
from surveys import survey_path

from ensemble.host.workers.local import WorkerPool
from ensemble.scores.scores import Scores
from modeshift import SurveyTrip
from modeshift.cli.terminal import print_table
from modeshift.config.loading import load_config
from modeshift.evaluation.streams import OfflineStream

CLUSTER_METRES, SURE = 500, 0.9


class Task(NamedTuple):
    features: tuple[str, ...]
    delay: int


TASKS = {"before": Task((), 0), "late": Task((), 20), "after": Task(("minutes", "path_km"), 0)}
Answers = Iterator[tuple[str | None, dict[str, float]]]
Rule = Callable[[SurveyTrip, list[SurveyTrip]], str | None]


def geolife(task: Task, limit: int | None) -> list[SurveyTrip]:
    rows: Any = pd.read_csv(survey_path("geolife.csv.gz"), nrows=limit).to_dict("records")
    return [
        SurveyTrip(
            number,
            {name: float(row[name]) for name in task.features},
            row["mode"],
            str(row["traveller"]),
            datetime.fromisoformat(row["start"]).timestamp(),
            {"lat": row["origin_lat"], "lon": row["origin_lon"]},
            {"lat": row["destination_lat"], "lon": row["destination_lon"]},
            row["start"],
        )
        for number, row in enumerate(rows, 1)
    ]


def is_near(one: Any, other: Any) -> bool:
    points = (one["lat"], one["lon"]), (other["lat"], other["lon"])
    return bool(h3.great_circle_distance(*points, unit="m") <= CLUSTER_METRES)


def same_places(trip: SurveyTrip, earlier: list[SurveyTrip]) -> list[SurveyTrip]:
    return [
        each
        for each in earlier
        if is_near(each.start_place, trip.start_place) and is_near(each.end_place, trip.end_place)
    ]


def last_mode(_: SurveyTrip, earlier: list[SurveyTrip]) -> str | None:
    return earlier[-1].mode if earlier else None


def usual_mode(_: SurveyTrip, earlier: list[SurveyTrip]) -> str | None:
    return Counter(each.mode for each in earlier).most_common(1)[0][0] if earlier else None


def cluster_mode(trip: SurveyTrip, earlier: list[SurveyTrip]) -> str | None:
    """After OpenPATH, which takes two trips as one journey when both their ends are near."""
    return usual_mode(trip, same_places(trip, earlier) or earlier)


def with_earlier(
    trips: list[SurveyTrip], delay: int
) -> Iterator[tuple[SurveyTrip, list[SurveyTrip]]]:
    """Each trip, with those of its traveller whose labels have come."""
    labelled: defaultdict[str | None, list[SurveyTrip]] = defaultdict(list)
    for at, trip in enumerate(trips):
        yield trip, labelled[trip.traveller_id]
        if at >= delay:
            labelled[trips[at - delay].traveller_id].append(trips[at - delay])


def by_rule(rule: Rule, trips: list[SurveyTrip], delay: int) -> Answers:
    """A traveller with no label yet gets everyone's commonest mode."""
    everyone: Counter[str] = Counter()
    for at, (trip, earlier) in enumerate(with_earlier(trips, delay)):
        yield rule(trip, earlier) or max(everyone, key=everyone.__getitem__, default=None), {}
        if at >= delay:
            everyone[trips[at - delay].mode] += 1


def by_preset(preset: str, trips: list[SurveyTrip], delay: int) -> Answers:
    with WorkerPool() as workers:
        stream = OfflineStream(load_config(preset=preset).spec(), workers)
        yield from ((ballot.mode, ballot.probabilities) for _, ballot in stream.run(trips, delay))


def as_four_numbers(trip: SurveyTrip) -> SurveyTrip:
    """All that the first release could be given. It learnt nothing from a date."""
    ends = {"start": trip.start_place or {}, "end": trip.end_place or {}}
    numbers = {f"{end}_{axis}": v for end, place in ends.items() for axis, v in place.items()}
    features = trip.features | numbers
    return replace(trip, features=features, start_place=None, end_place=None, local_time=None)


METHODS: dict[str, Callable[[list[SurveyTrip], int], Answers]] = {
    "last": partial(by_rule, last_mode),
    "usual": partial(by_rule, usual_mode),
    "clusters": partial(by_rule, cluster_mode),
    "default-1": lambda trips, delay: by_preset("default-1", [*map(as_four_numbers, trips)], delay),
    "default": partial(by_preset, "default"),
}


def figures(method: str, task: Task, limit: int | None) -> list[object]:
    trips, scores = geolife(task, limit), Scores()
    sure: list[bool] = []
    sure_after_one: list[bool] = []
    answers = METHODS[method](trips, task.delay)
    for (trip, earlier), (mode, shares) in zip(
        with_earlier(trips, task.delay), answers, strict=True
    ):
        scores.add(trip.mode, mode, shares)
        if max(shares.values(), default=0) >= SURE:
            sure.append(shares.get(trip.mode, 0) >= SURE)
            back = replace(trip, start_place=trip.end_place, end_place=trip.start_place)
            between = {each.row for way in (trip, back) for each in same_places(way, earlier)}
            if len(between) == 1:
                sure_after_one.append(sure[-1])
    summary = scores.summary()
    right = (f"{sum(r) / len(r):.3f} of {len(r):,}" if r else "" for r in (sure, sure_after_one))
    return [summary["macro_f1"], summary["accuracy"], *right]


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="places", description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--limit", type=int, help="stop after this many trips")
    options = parser.parse_args(arguments)
    columns = "macro F1", "accuracy", f"right at {SURE} or more", "those with one earlier trip"
    for task in options.tasks:
        rows = [[name, *figures(name, TASKS[task], options.limit)] for name in options.methods]
        print_table([task, *columns], rows)
