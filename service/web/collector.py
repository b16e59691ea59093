"""The models' figures as Prometheus metrics.

Only the process that learns a model exports its counts and scores, so a sum over all processes
counts each once. They are read from the ledger and from Redis, and so outlive a restart.
"""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any, get_args

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

from drift.strategies import DriftKind
from ensemble.model.status import status
from ensemble.scores.results import Status
from service.models.model import ServedModel
from service.store.faults import REDIS_FAULTS
from service.store.health import PATIENCE_SECONDS, check_writable
from service.store.labels import DELAY_BUCKETS

_DETECTION_KINDS = get_args(DriftKind)

_HELP = {
    "redis_up": "Whether Redis answered this scrape, and would take a write.",
    "ready": "Whether this process has the model loaded and caught up.",
    "interim": "Whether another model answers in the place of the configured one.",
    "learner": "Whether this process learns the model, and so exports its counts.",
    "serving_lag_labels": "Accepted labels that this process does not predict with yet.",
    "learner_lag_labels": "Accepted labels that the learner has not learnt yet.",
    "labels_total": "Labels received, by outcome.",
    "label_delay_seconds": "Time from a prediction to its label.",
    "pending_trips": "Predicted trips that await a label.",
    "pending_dropped_total": "Unlabelled trips that made room for newer ones.",
    "labels_removed_total": "Labels that retractions and erasures have taken out.",
    "entries_set_aside_total": "Entries of the log that could not be learnt.",
    "rebuilding": "Whether a retraction or an erasure is under way.",
    "alarms_total": "Windows that raised a calibrated alarm, of labelled or of predicted trips.",
    "mode_shifts_total": "Shifts found: a group takes other modes for the same kinds of trip.",
    "turnovers_total": "Turnovers found: the shares have moved because of who joined or left.",
    "detections_total": "Retraining triggers, by kind. One check can find several kinds.",
    "fits_total": "Models fitted.",
    "promotions_total": "Shadow models that replaced the model in use.",
    "rejections_total": "Shadow models that lost their comparison.",
    "member_failures_total": "Votes, lessons, checks and fits that failed.",
    "member_rolling_f1": "A member's macro F1 over the latest labels.",
    "member_weight": "A member's say in the answer.",
    "rolling_f1": "Macro F1 over the latest labels.",
    "rolling_accuracy": "Accuracy over the latest labels.",
    "expected_accuracy": "The accuracy that the latest predictions' probabilities imply.",
    "mode_rolling_recall": "A mode's recall over the latest labels.",
    "mode_precision": "A mode's precision over all labels.",
    "mode_recall": "A mode's recall over all labels.",
    "mode_f1": "A mode's F1 over all labels.",
    "mode_observed_share": "A mode's share of all labels.",
    "mode_predicted_share": "A mode's mean probability over all labelled trips.",
    "imbalance_ratio": "Trips by the commonest mode for each by the rarest.",
    "balanced_accuracy": "The mean of the modes' recalls.",
    "recall_gap": "The difference in recall between the commonest mode and the rarest.",
    "recall_gap_threshold": "The gap above which the model is flagged.",
    "worst_recall_gap": "The largest difference in recall among modes with enough trips.",
    "share_error": "The largest difference between a mode's predicted and observed share.",
}
# Each metric's key in the status.
_OF_MEMBER = {
    "fits_total": "fits",
    "promotions_total": "replacements",
    "rejections_total": "rejections",
    "member_failures_total": "failures",
    "member_rolling_f1": "rolling_f1",
    "member_weight": "weight",
}
_OF_MODE = {
    "mode_precision": "precision",
    "mode_recall": "recall",
    "mode_f1": "f1",
    "mode_observed_share": "share",
    "mode_predicted_share": "expected_share",
}
_OF_IMBALANCE = {
    "imbalance_ratio": "ratio",
    "balanced_accuracy": "balanced_accuracy",
    "recall_gap": "gap",
    "recall_gap_threshold": "gap_threshold",
    "worst_recall_gap": "worst_gap",
    "share_error": "share_error",
}


class Scrape:
    """One reading of the metrics, as a collector for prometheus-client."""

    def __init__(self) -> None:
        self._families: dict[str, Metric] = {}

    def collect(self) -> Iterable[Metric]:
        return self._families.values()

    def add(self, name: str, value: float, **labels: str) -> None:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        self._family(name, kind, list(labels)).add_metric(list(labels.values()), value)

    def add_each(self, keys: Mapping[str, str], figures: Mapping[str, Any], **labels: str) -> None:
        for name, key in keys.items():
            self.add(name, figures[key], **labels)

    def add_delays(self, model: str, counts: dict[str, int]) -> None:
        stored = (counts.get(f"delay:{bound}", 0) for bound in (*DELAY_BUCKETS, "inf"))
        bounds = [*(str(float(bound)) for bound in DELAY_BUCKETS), "+Inf"]
        buckets = list(zip(bounds, accumulate(stored), strict=True))
        family = self._family("label_delay_seconds", HistogramMetricFamily, ["model"])
        family.add_metric([model], buckets, counts.get("delay_ms", 0) / 1000)

    def _family(self, name: str, kind: Any, labels: list[str]) -> Any:
        if name not in self._families:
            self._families[name] = kind(f"modeshift_{name}", _HELP[name], labels=labels)
        return self._families[name]


async def scrape_models(models: Sequence[ServedModel]) -> Scrape:
    """With Redis out of reach nobody can know who learns, so no counts are given."""
    is_writable, (stored, expected) = await asyncio.gather(_is_writable(models), _read(models))
    scrape = Scrape()
    scrape.add("redis_up", is_writable and bool(stored))
    for model in models:
        counts = stored.get(model.name)
        scrape.add("ready", bool(counts) and not model.not_ready, model=model.name)
        scrape.add("learner", bool(counts) and model.is_leader, model=model.name)
        scrape.add("interim", model.is_interim, model=model.name)
        if counts is None:
            continue
        behind = max(counts["accepted"] - model.position, 0)
        if model.settings.role != "learner":
            scrape.add("serving_lag_labels", behind, model=model.name)
        if model.is_leader:
            scrape.add("learner_lag_labels", behind, model=model.name)
            _add_labels(scrape, model.name, counts)
            # While it catches up, its counts are those of the past: a dip would read as a reset.
            if not model.not_ready:
                state = status(model.engine, expected[model.name])
                _add_drift(scrape, model.name, state)
                _add_scores(scrape, model.name, state)
    return scrape


async def _is_writable(models: Sequence[ServedModel]) -> bool:
    try:
        await check_writable([model.keys for model in models])
    except REDIS_FAULTS:
        return False
    return True


async def _read(
    models: Sequence[ServedModel],
) -> tuple[dict[str, dict[str, int]], dict[str, float | None]]:
    """Each model's counts and its expected accuracy. A Redis that refuses writes still has them."""
    try:
        async with asyncio.timeout(PATIENCE_SECONDS):
            stored = {
                model.name: await model.log.counts() | {"pending": await model.trips.pending()}
                for model in models
            }
            return stored, {model.name: await model.trips.expected_accuracy() for model in models}
    except (*REDIS_FAULTS, TimeoutError):
        return {}, {}


def _add_labels(scrape: Scrape, model: str, counts: dict[str, int]) -> None:
    # A counter must not fall when labels are taken out.
    totals = counts | {"accepted": counts["accepted"] - counts["edits"] + counts["removed"]}
    for outcome in ("accepted", "duplicate", "unknown", "corrected"):
        scrape.add("labels_total", totals[outcome], model=model, outcome=outcome)
    scrape.add("labels_removed_total", counts["removed"], model=model)
    scrape.add("pending_dropped_total", counts["dropped"], model=model)
    scrape.add("rebuilding", counts["removals_asked"] > counts["removals_done"], model=model)
    scrape.add("pending_trips", counts["pending"], model=model)
    scrape.add_delays(model, counts)


def _add_drift(scrape: Scrape, model: str, state: Status) -> None:
    """Counts start at zero, not at their first event, so that Prometheus sees that one too."""
    scrape.add("alarms_total", state["drift_alarms"], model=model, source="labelled")
    scrape.add("alarms_total", state["prediction_alarms"], model=model, source="predicted")
    scrape.add("mode_shifts_total", state["mode_shifts"], model=model)
    scrape.add("turnovers_total", state["turnovers"], model=model)
    scrape.add("entries_set_aside_total", state["entries_set_aside"], model=model)
    for member in state["members"]:
        labels = {"model": model, "member": member["name"]}
        scrape.add_each(_OF_MEMBER, member, **labels)
        for kind in _DETECTION_KINDS:
            count = member["detections_by_kind"].get(kind, 0)
            scrape.add("detections_total", count, **labels, kind=kind)


def _add_scores(scrape: Scrape, model: str, state: Status) -> None:
    if state["expected_accuracy"] is not None:
        scrape.add("expected_accuracy", state["expected_accuracy"], model=model)
    rolling = state["rolling"]
    if not rolling["trips"] or not state["imbalance"]:
        return
    scrape.add("rolling_f1", rolling["macro_f1"], model=model)
    scrape.add("rolling_accuracy", rolling["accuracy"], model=model)
    for mode, recall in rolling["recall"].items():
        scrape.add("mode_rolling_recall", recall, model=model, mode=mode)
    for mode, scores in state["scores"]["per_mode"].items():
        scrape.add_each(_OF_MODE, scores, model=model, mode=mode)
    scrape.add_each(_OF_IMBALANCE, state["imbalance"], model=model)
