"""A traveller's earlier labelled trips, as features of the next one."""

from collections.abc import Sequence
from typing import NamedTuple

from ensemble.history.journeys import journey_features
from ensemble.history.settings import TravellerSettings
from ensemble.history.tours import Leg, is_break, split_tours
from ensemble.trips.places import Journey
from ensemble.trips.trip import Trip
from ensemble.trips.validation import HISTORY_PREFIX
from ensemble.trips.values import LARGEST_NUMBER, Value, as_hours, code_key, name_key

_MOST_COMPARED = 100


class TripSummary(NamedTuple):
    """What is remembered of a trip."""

    leg: Leg
    features: dict[str, float | str]
    journey: Journey | None = None
    """Kept apart from the rest, and for longer."""


class PastTrip(NamedTuple):
    mode: str
    """As `code_key` has it."""
    summary: TripSummary


class HistoryFeatures:
    def __init__(self, settings: TravellerSettings) -> None:
        self.settings = settings
        self._home = {code_key(code) for code in settings.home}
        self._similar_by = {name_key(name) for name in settings.similar_by}

    def summarise(self, trip: Trip, journey: Journey | None = None) -> TripSummary:
        features = {name_key(name): value for name, value in trip["features"].items()}
        from_home, to_home = (
            self._is_home(features.get(name_key(name or "")))
            for name in (self.settings.origin, self.settings.destination)
        )
        names = sorted(features.keys() & self._similar_by if self._similar_by else features)
        compared = {name: _comparable(features[name]) for name in names[:_MOST_COMPARED]}
        return TripSummary(Leg(from_home, to_home, trip.get("time")), compared, journey)

    def recall(
        self, trip: Trip, now: TripSummary, labelled: Sequence[PastTrip], journeys: bytes = b""
    ) -> Trip:
        """The trip with its history. `labelled` is in the order of prediction."""
        earlier = _before(now, labelled)
        if not earlier:
            return trip
        last = earlier[-1]
        unlike = [_compare(now, each.summary) for each in earlier]
        # Of equally similar trips, the latest.
        similar = min(reversed(range(len(earlier))), key=lambda index: unlike[index][0])
        values: dict[str, Value] = {
            "trips": float(len(earlier)),
            "last_mode": last.mode,
            "last_unlikeness": unlike[-1][0],
            "last_scale": unlike[-1][1],
            "similar_mode": earlier[similar].mode,
            "similar_unlikeness": unlike[similar][0],
            "similar_scale": unlike[similar][1],
            "anchor_mode": self._anchor(now, earlier),
        }
        if now.leg.time is not None and last.summary.leg.time is not None:
            values["since_last"] = max(
                min(now.leg.time - last.summary.leg.time, LARGEST_NUMBER), 0.0
            )
        by_mode: dict[str, list[float]] = {}
        for (gap, _), each in zip(unlike, earlier, strict=True):
            by_mode.setdefault(each.mode, []).append(gap)
        for mode, own in by_mode.items():
            values[f"share.{mode}"] = len(own) / len(earlier)
            values[f"unlikeness.{mode}"] = min(own)
        history: dict[str, Value] = {
            HISTORY_PREFIX + name: v for name, v in values.items() if v is not None
        }
        if now.journey is not None:
            history |= journey_features(now.journey, journeys)
        return {**trip, "history": history}

    def _anchor(self, now: TripSummary, earlier: Sequence[PastTrip]) -> str | None:
        legs = [*(each.summary.leg for each in earlier), now.leg]
        first = split_tours(legs, self.settings.tour_break)[-1].start
        if first == len(earlier):
            return None
        # They came home and are next seen elsewhere: the label of the trip out is still to come.
        lacks_its_start = (
            first > 0
            and legs[first].from_home is False
            and not is_break(legs[first - 1], legs[first], self.settings.tour_break)
        )
        return None if lacks_its_start else earlier[first].mode

    def _is_home(self, purpose: Value) -> bool | None:
        return None if purpose is None else code_key(purpose) in self._home


def _before(now: TripSummary, labelled: Sequence[PastTrip]) -> list[PastTrip]:
    """By the trips' own times where they have them, else by the order of prediction."""
    time = now.leg.time
    earlier = [
        each
        for each in labelled
        if time is None or each.summary.leg.time is None or each.summary.leg.time <= time
    ]
    if all(each.summary.leg.time is not None for each in earlier):
        earlier.sort(key=lambda each: each.summary.leg.time or 0)
    return earlier


def _comparable(value: Value) -> float | str:
    if not isinstance(value, str):
        return float(value or 0)
    hours = as_hours(value)
    return code_key(value) if hours is None else hours


def _compare(now: TripSummary, then: TripSummary) -> tuple[float, float]:
    """How unlike two trips are, from 0 to 1, and how much larger this one's numbers are.

    Numbers are compared by their relative difference, which needs no scale, and so no model.
    """
    unlikeness = scale = 0.0
    theirs = then.features
    for name, value in now.features.items():
        other = theirs.get(name)
        if value == other:
            continue
        if type(value) is float and type(other) is float:
            change = (value - other) / (abs(value) + abs(other))
            unlikeness += abs(change)
            scale += change
        else:
            unlikeness += 1
    count = max(len(now.features), 1)
    return round(unlikeness / count, 6), round(scale / count, 6)
