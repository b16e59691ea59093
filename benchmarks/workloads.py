"""What benchmarks/speed.py runs in a process of its own. Each prints its figures as JSON."""

import json
import sys
import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import psutil
from processes import resident_mb
from surveys import survey_path

from modeshift import SurveyTrip, evaluate, read_survey

Result = dict[str, Any]


def river_floor(trips: int) -> Result:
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
    return {"seconds": time.perf_counter() - began}


def residents(trips: int) -> Result:
    """What has been used after a tenth of a stream with travellers and places, and after all."""
    # Here, since `wide` also runs on versions that lack them.
    from modeshift.datasets.residents import simulate_residents

    began, own, marks, peak = time.perf_counter(), psutil.Process(), {}, [0.0]

    def stream() -> Iterator[SurveyTrip]:
        for trip in simulate_residents(trips, residents=2000):
            if trip.row % 1000 == 0:
                peak[0] = max(peak[0], resident_mb(own))
            if trip.row in (trips // 10, trips):
                family = [own, *own.children(recursive=True)]
                marks["long" if trip.row == trips else "short"] = {
                    "seconds": time.perf_counter() - began,
                    "cpu_seconds": sum(sum(each.cpu_times()[:2]) for each in family),
                    "peak_mb": peak[0],
                }
            yield trip

    evaluate(stream())
    return marks


def wide(trips: int) -> Result:
    """2,500 features and 21 modes. As in the paper's widest, most are indicators."""
    draw = np.random.default_rng(0)
    names = [f"x{column}" for column in range(2500)]
    tastes, sizes = draw.normal(size=(80, 21)) / 2, -np.arange(21) / 4

    def stream() -> Iterator[SurveyTrip]:
        for row in range(1, trips + 1):
            values = np.concatenate([draw.normal(size=50), draw.random(2450) < 0.1])
            mode = (values[:80] @ tastes + sizes + draw.gumbel(size=21)).argmax()
            yield SurveyTrip(row, dict(zip(names, values.tolist(), strict=True)), f"m{mode}")

    result = evaluate(stream())
    return {name: result[name] for name in ("seconds", "accuracy", "log_loss")}


if __name__ == "__main__":
    workload = {"river-floor": river_floor, "residents": residents, "wide": wide}[sys.argv[1]]
    print(json.dumps(workload(int(sys.argv[2]))))
