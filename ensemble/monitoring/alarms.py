"""Alarms in the survey's own names and units. Unlike detections, they retrain nothing."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from drift.alarms import AlarmSettings, Drift, find_drifts
from drift.columns import by_weight
from ensemble.members.retraining.tasks import Failure, WindowTask
from ensemble.monitoring.calendar_columns import is_calendar
from ensemble.scores.events import MovedColumn, ReferencePeriod
from ensemble.scores.ledger import Ledger
from ensemble.trips.cache import Labels, Weights
from ensemble.trips.places import WEEKDAY
from ensemble.trips.rows import Matrix
from ensemble.trips.schema import Schema
from ensemble.trips.validation import HISTORY_PREFIX
from ensemble.trips.values import name_key

Moved = list[MovedColumn]

_MOST_NAMED = 12


@dataclass(frozen=True)
class Watched:
    name: str
    column: int
    categories: tuple[str, ...] | None


def watched_columns(schema: Schema, settings: AlarmSettings) -> tuple[Watched, ...]:
    """All but the calendar, and what follows from earlier labels."""
    seasonal = {name_key(name) for name in (*settings.seasonal, WEEKDAY)}
    # Of a date's columns only the first, its hour, is watched: the others are the calendar.
    return tuple(
        Watched(
            schema.columns[feature.column],
            feature.column,
            tuple(feature.categories) if feature.kind == "category" else None,
        )
        for feature in schema.features
        if name_key(feature.name) not in seasonal
        and not feature.name.startswith(HISTORY_PREFIX)
        and (feature.kind in ("date", "clock") or not is_calendar(feature.name, feature.categories))
    )


@dataclass(frozen=True)
class AlarmCheck(WindowTask):
    """Compares the two halves of a stretch of trips."""

    watched: tuple[Watched, ...]
    modes: tuple[str, ...]
    settings: AlarmSettings

    @classmethod
    def of(cls, schema: Schema, settings: AlarmSettings, start: int, stop: int) -> Self:
        watched = watched_columns(schema, settings)
        return cls(start, stop, schema.layout, watched, schema.modes, settings)

    def run(self, values: Matrix, labels: Labels | None, weights: Weights | None = None) -> Moved:
        weights = weights if weights is not None and np.ptp(weights) else None
        watched = list(self.watched)
        table = values.take([each.column for each in watched], axis=1)
        if labels is not None:
            watched.append(Watched("mode", -1, self.modes))
            table = np.column_stack([table, labels])
        reference, current = np.split(table, 2)
        categorical = [each.categories is not None for each in watched]
        return [
            _describe(drift, watched[drift.column], table[:, drift.column], weights)
            for drift in find_drifts(reference, current, categorical, self.settings, weights)
        ]


def record_alarm(
    ledger: Ledger,
    source: str,
    moved: Moved | Failure,
    window: int,
    end: int,
    reference: ReferencePeriod | None = None,
) -> None:
    """`end` is the last trip of the two windows, counted among the `source` trips.

    `reference` is the earlier window, if that is not the one just before.
    """
    if isinstance(moved, Failure):
        ledger.record("failure", member="alarms", cause=moved.cause)
    elif moved:
        ledger.alarms[source] = ledger.alarms.get(source, 0) + 1
        more = f", and {len(moved) - 3} more" if len(moved) > 3 else ""
        text = "; ".join(column["text"] for column in moved[:3]) + more
        columns = moved[:_MOST_NAMED]
        where: dict[str, Any] = {"position": ledger.position} if source == "labelled" else {}
        if reference is not None:
            where["reference"] = reference
            since = reference.get("date") or f"label {reference['end']:,}"
            text = f"Gradually since {since}: {text}"
        ledger.record(
            "alarm", source=source, window=window, end=end, **where, text=text, columns=columns
        )


def _describe(drift: Drift, watched: Watched, column: Any, weights: Weights | None) -> MovedColumn:
    measure: Literal["missing", "share", "mean"]
    name, category = watched.name, None
    before, after = drift.before, drift.after
    halves = np.split(column.astype(np.float64), 2)
    if weights is not None:
        halves = [h[by_weight(w)] for h, w in zip(halves, np.split(weights, 2), strict=True)]
    halves = [half[~np.isnan(half)] for half in halves]
    missing = [1 - 2 * len(half) / len(column) for half in halves]
    # Values that go missing pull every other share of their column along.
    if drift.in_missing or abs(missing[1] - missing[0]) >= abs(after - before) * 0.9:
        measure, (before, after) = "missing", missing
        text = f"{name} is missing in {after:.0%} of trips, from {before:.0%}"
    elif watched.categories is not None and drift.category is not None:
        measure, category = "share", watched.categories[drift.category]
        text = f"{name} is {category} in {after:.0%} of trips, from {before:.0%}"
    else:
        measure, (before, after) = (
            "mean",
            (float(half.mean()) if len(half) else 0 for half in halves),
        )
        change = f" ({after / before - 1:+.0%})" if before > 0 and after >= 0 else ""
        text = f"{name} averages {_figure(after)}, from {_figure(before)}{change}"
    return {
        "column": name,
        "kind": "target" if watched.column < 0 else "feature",
        "measure": measure,
        "category": category,
        "direction": "up" if after > before else "down",
        "before": float(f"{before:.6g}"),
        "after": float(f"{after:.6g}"),
        "effect": round(drift.effect, 3),
        "p_value": drift.p_value,
        "text": text,
    }


def _figure(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"
