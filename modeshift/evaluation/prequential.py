"""Scoring a stream of predictions, each made before its label was known."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any

from ensemble.errors import ConfigError
from ensemble.metrics.imbalance import imbalance
from ensemble.metrics.scores import Scores
from modeshift.config.loading import ConfigSource, load_config
from modeshift.evaluation.baselines import Baselines
from modeshift.evaluation.result import Evaluation
from modeshift.evaluation.streams import OfflineStream, Outcome, Stream
from modeshift.survey.given_trips import as_read
from modeshift.survey.trip import SurveyTrip
from service.workers.local import WorkerPool


def evaluate(
    trips: Iterable[SurveyTrip] | str | os.PathLike[str],
    config: ConfigSource = None,
    *,
    preset: str | None = None,
    limit: int | None = None,
    label_delay: int = 0,
    **options: Any,
) -> Evaluation:
    """Predict each trip, then learn it. Returns what `modeshift evaluate --json` prints.

    `trips` is a survey file, read with `config` and `read_survey`'s `options`, or its trips.

    >>> trips = [SurveyTrip(row, {"km": row % 2 * 9.0}, "xy"[row % 2]) for row in range(100)]
    >>> evaluate(trips, preset="paper-lgbm-b1")["baselines"]["last_label"]["accuracy"]
    0.0
    """
    if label_delay < 0 or (limit is not None and limit < 1):
        raise ConfigError("label_delay must be 0 or more, and limit 1 or more")
    settings = load_config(config, preset=preset, survey=options)
    if isinstance(trips, str | os.PathLike):
        from modeshift.reading import read_survey

        trips = read_survey(trips, settings)
    else:
        trips = as_read(trips, settings.schema_)
    with WorkerPool(settings.service.workers) as workers:
        return score(OfflineStream(settings.spec(), workers), islice(trips, limit), label_delay)


def score(
    stream: Stream,
    trips: Iterable[SurveyTrip],
    label_delay: int = 0,
    watchers: Sequence[Callable[[Outcome], None]] = (),
) -> Evaluation:
    began = time.perf_counter()
    scores, baselines = Scores(), Baselines(label_delay)
    for outcome in stream.run(trips, label_delay):
        trip, prediction = outcome
        scores.add(trip.mode, prediction.mode, prediction.probabilities)
        baselines.add(trip, prediction.mode)
        for watch in watchers:
            watch(outcome)
    seconds = time.perf_counter() - began
    status = stream.status()
    summary = scores.summary()
    return {
        **summary,
        "imbalance": imbalance(summary["per_mode"], status["imbalance"].get("gap_threshold", 1)),
        "drift_detections": status["drift_detections"],
        "drift_alarms": status["drift_alarms"],
        "replacements": status["replacements"],
        "members": status["members"],
        "alarms": [event for event in stream.events() if event["type"] == "alarm"],
        "baselines": baselines.summary(),
        "label_delay": label_delay,
        "seconds": seconds,
    }
