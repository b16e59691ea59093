"""The default beside other methods on London: each trip is predicted before its label is known."""

import argparse
import os
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import lightgbm
import numpy as np
from river import ensemble, forest
from surveys import survey_path

from ensemble.scores.scores import Scores
from modeshift import SurveyTrip, evaluate, read_survey
from modeshift.cli.terminal import print_table

Answers = Iterator[dict[str, float]]

FIRST_FIT, BETWEEN_FITS = 500, 2500


def online(model: Any, trips: Sequence[SurveyTrip]) -> Answers:
    for trip in trips:
        yield {str(mode): p for mode, p in model.predict_proba_one(trip.features).items()}
        model.learn_one(trip.features, int(trip.mode))


def scheduled(trips: Sequence[SurveyTrip]) -> Answers:
    """Fitted on all trips so far. Its defaults collapse on a rare mode, so two are changed."""
    values = np.array([list(trip.features.values()) for trip in trips])
    labels = np.array([trip.mode for trip in trips])
    yield from [{}] * FIRST_FIT
    fits = [FIRST_FIT, *range(BETWEEN_FITS, len(trips), BETWEEN_FITS)]
    for start, stop in zip(fits, [*fits[1:], len(trips)], strict=True):
        model = lightgbm.LGBMClassifier(reg_lambda=5, max_delta_step=1, verbosity=-1)
        model.fit(values[:start], labels[:start])
        for row in model.predict_proba(values[start:stop]).tolist():
            yield dict(zip(model.classes_.tolist(), row, strict=True))


def scored(answers: Callable[[Sequence[SurveyTrip]], Answers], trips: Sequence[SurveyTrip]) -> Any:
    scores = Scores()
    for trip, said in zip(trips, answers(trips), strict=True):
        scores.add(trip.mode, max(said, key=said.__getitem__, default=None), said)
    return scores.summary()


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trips", type=int)
    survey = read_survey(survey_path("paper-london.parquet"))
    trips = list(islice(survey, parser.parse_args(arguments).trips))
    methods = {
        "modeshift's default": evaluate,
        "the paper's DS-LGBM": partial(evaluate, preset="paper-ds-lgbm"),
        "LightGBM on a schedule": partial(scored, scheduled),
        "River's ARF": partial(scored, partial(online, forest.ARFClassifier(seed=42))),
        "River's SRP": partial(scored, partial(online, ensemble.SRPClassifier(seed=42))),
    }
    rows = []
    for name, run in methods.items():
        began, used = time.perf_counter(), sum(os.times()[:4])
        result = run(trips)
        times = time.perf_counter() - began, sum(os.times()[:4]) - used
        rows.append([name, result["macro_f1"], result["log_loss"], *times])
    print_table(["method", "macro F1", "log loss", "seconds", "CPU seconds"], rows)


if __name__ == "__main__":
    main()
