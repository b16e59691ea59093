"""Scoring a stream of predictions, each made before its label was known."""

import os
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from datetime import timedelta
from itertools import islice
from typing import Any, cast

import numpy as np

from drift.ranges import Array
from drift.totals import Estimate
from ensemble.errors import ConfigError
from ensemble.host.workers.local import WorkerPool
from ensemble.labels.counting import lot_of
from ensemble.labels.share_answers import share
from ensemble.scores.imbalance import imbalance
from ensemble.scores.scores import Scores
from ensemble.scores.shares import Share
from ensemble.trips.pooling import ModeSlots
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import POOLED
from modeshift.config.loading import ConfigSource, load_config
from modeshift.evaluation.baselines import Baselines
from modeshift.evaluation.dispatcher import warm_up
from modeshift.evaluation.late_labels import Delay, as_delay, check_times
from modeshift.evaluation.result import Evaluation
from modeshift.evaluation.streams import OfflineStream, Outcome, Stream
from modeshift.survey.frames import Frame, is_frame
from modeshift.survey.given_trips import as_read
from modeshift.survey.trip import SurveyTrip

_LOTS = 1024


def evaluate(
    trips: Iterable[SurveyTrip] | str | os.PathLike[str] | Frame,
    config: ConfigSource = None,
    *,
    preset: str | None = None,
    limit: int | None = None,
    label_delay: int | str | timedelta = 0,
    ask_share: float | None = None,
    save: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Evaluation:
    """Predict each trip, then learn it. Returns what `modeshift evaluate --json` prints.

    `trips` is a file or frame, read with `config` and `read_survey`'s `options`, or its trips.
    `label_delay` is a number of trips, or a time such as `"12h"`. With `ask_share`, the model gets
    only the labels that it asks for, and is still scored on every trip. `save` keeps the model in
    that file, for `Ensemble.load`.

    >>> trips = [SurveyTrip(row, {"km": row % 2 * 9.0}, "xy"[row % 2]) for row in range(100)]
    >>> evaluate(trips, preset="paper-lgbm-b1")["baselines"]["last_label"]["accuracy"]
    0.0
    """
    delay = as_delay(label_delay)
    if limit is not None and limit < 1:
        raise ConfigError("limit must be 1 or more")
    settings = load_config(config, preset=preset, survey=options, labels={"ask_share": ask_share})
    recorder = None
    if save is not None:
        from modeshift.evaluation.recorder import Recorder

        recorder = Recorder(save, settings, trips)
    if isinstance(trips, str | os.PathLike) or is_frame(trips):
        from modeshift.reading import read_survey

        trips = survey = read_survey(trips, settings)
        if survey.layout_warning:
            warnings.warn(survey.layout_warning, stacklevel=2)
        check_times(islice(survey, limit), delay)
        run_id = run_id_of(survey)
    else:
        run_id = run_id_of(trips)
        if not isinstance(trips, Iterator):
            check_times(islice(as_read(trips, settings.schema_), limit), delay)
        trips = as_read(trips, settings.schema_)
    with WorkerPool(settings.service.workers) as workers:
        warm_up(workers, settings.spec().ensemble)
        stream = OfflineStream(settings.spec(), workers, run_id, recorder)
        result = score(stream, islice(trips, limit), delay, schema=settings.schema_)
    stream.save()
    return result


def run_id_of(trips: Iterable[SurveyTrip]) -> str:
    """How the trips' ids begin. A survey's are the same in every run, wherever that is made."""
    return str(getattr(trips, "digest", "trip"))[:16]


def score(
    stream: Stream,
    trips: Iterable[SurveyTrip],
    label_delay: Delay = 0,
    watchers: Sequence[Callable[[Outcome], None]] = (),
    schema: SchemaSettings | None = None,
) -> Evaluation:
    began = time.perf_counter()
    scores, baselines = Scores(), Baselines(label_delay)
    weighted: Scores | None = None
    taken = _TakenModes()
    slots, labelled = ModeSlots(schema or SchemaSettings()), 0
    for trip, prediction in stream.run(trips, label_delay):
        labelled += stream.was_asked
        mode = slots.learn(trip.mode) if stream.was_asked else _as_known(trip.mode, slots)
        if mode != trip.mode:
            trip = replace(trip, mode=mode)
        if weighted is None and trip.weight is not None:
            weighted = deepcopy(scores)
        scores.add(trip.mode, prediction.mode, prediction.probabilities)
        if weighted is not None:
            weight = 1 if trip.weight is None else float(trip.weight)
            weighted.add(trip.mode, prediction.mode, prediction.probabilities, weight)
        taken.add(trip)
        baselines.add(trip, prediction.mode, stream.was_asked)
        for watch in watchers:
            watch((trip, prediction))
    seconds = time.perf_counter() - began
    status = stream.status()
    summary = scores.summary()
    shares: dict[str, Share]
    if labelled < summary["trips"]:
        # Redis adds in another order, which shows in the last bits.
        shares = {
            mode: cast(Share, {end: round(cast(float, figure), 9) for end, figure in its.items()})
            for mode, its in stream.shares().items()
        }
    else:
        known, margins = (weighted or scores).weighted_summary()["shares"], taken.margins()
        shares = {mode: share(its, 0, margins.get(mode, 0)) for mode, its in known.items()}
    result: Evaluation = {
        **summary,  # type: ignore[typeddict-item]
        "imbalance": imbalance(summary["per_mode"], status["imbalance"].get("gap_threshold", 1)),
        "drift_detections": status["drift_detections"],
        "drift_alarms": status["drift_alarms"],
        "replacements": status["replacements"],
        "members": status["members"],
        # An older service has none.
        "importance": status.get("importance", {}),
        "alarms": [event for event in stream.events() if event["type"] == "alarm"],
        "shifts": [event for event in stream.events() if event["type"] == "shift"],
        "turnovers": [event for event in stream.events() if event["type"] == "turnover"],
        "baselines": baselines.summary(),
        "label_delay": 0 if isinstance(label_delay, timedelta) else label_delay,
        "labelled": labelled,
        "shares": shares,
        "seconds": seconds,
    }
    if "by_traveller" in status:
        result["by_traveller"] = status["by_traveller"]
    if weighted is not None:
        result["weighted"] = weighted.weighted_summary()
    if isinstance(label_delay, timedelta):
        result["label_delay_seconds"] = label_delay.total_seconds()
    return result


def _as_known(word: str, slots: ModeSlots) -> str:
    """The mode of a trip whose label the model is not given."""
    if (index := slots.index(word)) is None and slots.has_pooled:
        index = slots.index(POOLED)
    return word if index is None else slots.modes[index]


class _TakenModes:
    """By traveller, for the doubt of what the population does when every trip has its label."""

    def __init__(self) -> None:
        self._sums: defaultdict[str, Array] = defaultdict(lambda: np.zeros(_LOTS))

    def add(self, trip: SurveyTrip) -> None:
        lot = lot_of(trip.traveller_id or str(trip.row), _LOTS)
        self._sums[trip.mode][lot] += 1 if trip.weight is None else float(trip.weight)

    def margins(self) -> dict[str, float]:
        sums = np.array(list(self._sums.values())).reshape(-1, _LOTS).T
        return dict(zip(self._sums, Estimate.mean(sums, sums.sum(axis=1)).margin, strict=True))
