"""Alarms in the survey's own names and units. Unlike detections, they retrain nothing."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from drift.alarms import AlarmSettings, find_drifts
from ensemble.members.retraining.tasks import Failure
from ensemble.monitoring.alarm_text import Finding, Named, Watched, describe_drifts
from ensemble.monitoring.calendar_columns import is_calendar
from ensemble.monitoring.like_windows import Pair
from ensemble.scores.events import EarlierWindow, ReferencePeriod
from ensemble.scores.ledger import Ledger
from ensemble.trips.cache import Cache, Labels, Travellers, Weights
from ensemble.trips.places import WEEKDAY
from ensemble.trips.rows import Matrix
from ensemble.trips.schema import Schema
from ensemble.trips.validation import HISTORY_PREFIX
from ensemble.trips.values import name_key


class Window(NamedTuple):
    values: Matrix
    labels: Labels
    """Predicted trips all have the same."""
    weights: Weights
    travellers: Travellers

    @classmethod
    def of(cls, cache: Cache, trips: range, width: int) -> Self:
        span = trips.start, trips.stop
        others = cache.labels(*span), cache.weights(*span), cache.travellers(*span)
        return cls(cache.values(*span, width), *others)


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


@dataclass(frozen=True, eq=False)
class AlarmCheck:
    """A task that compares a pair of windows."""

    pair: Pair
    watched: tuple[Watched, ...]
    width: int
    settings: AlarmSettings
    named: Named
    kept: Window | None = None
    """The earlier window, if the cache may no longer have it."""

    @classmethod
    def of(cls, schema: Schema, settings: AlarmSettings, pair: Pair, named: Named) -> Self:
        watched = *watched_columns(schema, settings), Watched("mode", -1, schema.modes)
        if pair.days % 7:  # Working days are alike, but not quite.
            settings = settings.model_copy(update={"min_effect": 2 * settings.min_effect})
        return cls(pair, watched, len(schema.layout), settings, named)

    @property
    def start(self) -> int:
        return (self.pair.later if self.kept else self.pair.earlier).start

    def inputs(self, cache: Cache) -> tuple[Window]:
        earlier = self.kept or Window.of(cache, self.pair.earlier, self.width)
        younger = (0, 0), (0, self.width - earlier.values.shape[1])
        earlier = earlier._replace(values=np.pad(earlier.values, younger, constant_values=np.nan))
        later = Window.of(cache, self.pair.later, self.width)
        parts: Iterable[tuple[Any, Any]] = zip(earlier, later, strict=True)
        return (Window(*map(np.concatenate, parts)),)

    def run(self, both: Window) -> Finding | None:
        weights = both.weights * (1 if self.pair.weights is None else self.pair.weights)
        features = both.values.take([each.column for each in self.watched[:-1]], axis=1)
        table = np.column_stack([features, both.labels])[counted := weights > 0]
        if not self.pair.is_alike:  # At other hours, only missing values are news.
            table *= 0
        split, weights = int(counted[: -len(self.pair.later)].sum()), weights[counted]
        categorical = [each.categories is not None for each in self.watched]
        windows, travellers = (table[:split], table[split:]), both.travellers[counted]
        drifts = find_drifts(*windows, categorical, self.settings, weights, travellers)
        return describe_drifts(
            drifts, self.watched, windows, np.split(weights, [split]), self.named
        )


def named_since(ledger: Ledger, source: str, trip: int) -> Named:
    """What the alarms after that trip have said. A window that begins there would repeat it."""
    return tuple(
        column
        for event in ledger.events
        if event["type"] == "alarm" and event["source"] == source and event["end"] > trip
        for column in event["columns"]
    )


def earlier_window(pair: Pair) -> EarlierWindow:
    earlier = EarlierWindow(trips=len(pair.earlier), end=pair.earlier.stop)
    return {**earlier, "days": pair.days} if pair.days else earlier


def record_alarm(
    ledger: Ledger,
    source: str,
    found: Finding | Failure | None,
    later: range,
    earlier: EarlierWindow,
    reference: ReferencePeriod | None = None,
) -> None:
    """`later` is counted among the `source` trips. A slow change has a `reference`."""
    if isinstance(found, Failure):
        ledger.record("failure", member="alarms", cause=found.cause)
    elif found:
        ledger.alarms[source] = ledger.alarms.get(source, 0) + 1
        text, columns = found
        where: dict[str, Any] = {"window": len(later), "end": later.stop, "earlier": earlier}
        if source == "labelled":
            where["position"] = ledger.position
        if reference is not None:
            where["reference"] = reference
            since = reference.get("date") or f"label {reference['end']:,}"
            text = f"Gradually since {since}: {text}"
        elif days := earlier.get("days"):
            text += f", against the same hours {'a day' if days == 1 else f'{days} days'} earlier"
        ledger.record("alarm", source=source, **where, text=text, columns=columns)
