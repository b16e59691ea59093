"""What benchmarks/speed.py runs in a process of its own. Each prints its seconds as JSON."""

import json
import sys
import time
from collections.abc import Iterator
from itertools import islice

import numpy as np
from surveys import survey_path

from modeshift import SurveyTrip, evaluate, read_survey
from modeshift.config.loading import load_config
from modeshift.datasets.city import simulate_city
from modeshift.evaluation.prequential import score
from modeshift.evaluation.streams import OfflineStream, Outcome
from service.workers.local import WorkerPool


def river_floor(trips: int) -> float:
    """The paper's three online learners alone, in a plain loop."""
    from river import forest, naive_bayes, tree

    stream = list(islice(read_survey(survey_path("paper-london.parquet")), trips))
    models = (
        naive_bayes.GaussianNB(),
        tree.HoeffdingAdaptiveTreeClassifier(
            grace_period=100, delta=0.01, leaf_prediction="nb", nb_threshold=10, seed=42
        ),
        forest.ARFClassifier(leaf_prediction="mc", seed=42),
    )
    began = time.perf_counter()
    for trip in stream:
        for model in models:
            model.predict_proba_one(trip.features)
            model.learn_one(trip.features, int(trip.mode))
    return time.perf_counter() - began


def city(trips: int) -> float:
    """The seconds of the last 100,000 trips, by when the cache is full."""
    marks = []

    def mark(outcome: Outcome) -> None:
        if outcome[0].row == trips - 100_000:
            marks.append(time.perf_counter())

    with WorkerPool() as workers:
        score(OfflineStream(load_config().spec(), workers), simulate_city(trips), watchers=[mark])
    return time.perf_counter() - marks[0]


def wide(trips: int) -> float:
    """2,500 features and 21 modes. As in the paper's widest, most are indicators."""
    draw = np.random.default_rng(0)
    names = [f"x{column}" for column in range(2500)]
    tastes, sizes = draw.normal(size=(80, 21)) / 2, -np.arange(21) / 4

    def stream() -> Iterator[SurveyTrip]:
        for row in range(1, trips + 1):
            values = np.concatenate([draw.normal(size=50), draw.random(2450) < 0.1])
            mode = (values[:80] @ tastes + sizes + draw.gumbel(size=21)).argmax()
            yield SurveyTrip(row, dict(zip(names, values.tolist(), strict=True)), f"m{mode}")

    return evaluate(stream())["seconds"]


if __name__ == "__main__":
    workload = {"river-floor": river_floor, "city": city, "wide": wide}[sys.argv[1]]
    print(json.dumps({"seconds": workload(int(sys.argv[2]))}))
