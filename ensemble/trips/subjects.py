"""The model's columns as people know them: several may be one subject."""

from functools import lru_cache
from typing import NamedTuple

from ensemble.trips.places import DISTANCE, HOUR, PER_KM, SAME_ZONE, WEEKDAY
from ensemble.trips.schema import Feature, Schema
from ensemble.trips.validation import HISTORY_PREFIX

_DERIVED = {
    DISTANCE: "straight-line distance in km",
    HOUR: "local hour",
    WEEKDAY: "day of the week",
    SAME_ZONE: "staying in one zone",
}
# Each of these has a column for each mode, which holds that mode's share.
_SHARES = {
    "share": "the traveller's latest trips",
    "usual": "the traveller's earlier trips",
    "at_this_time": "the traveller's trips at this time",
    "this_far": "the traveller's trips of this length",
    "today": "the traveller's most recent trips",
    "from_here": "the traveller's trips from here",
    "to_there": "the traveller's trips to there",
    "way_back": "the traveller's trips the other way",
    "between": "the traveller's trips between these places",
    "after_that_mode": "the traveller's trips after the same last mode",
    "area_this_far": "everyone's trips of this length",
    "area_from": "everyone's trips from this area",
    "area_to": "everyone's trips to this area",
    "area_between": "everyone's trips between these areas",
}
_BY_MODE = {
    "unlikeness": "the difference from the traveller's most similar trip by the mode",
    "km_from_last": "the distance in km from where the mode was last left",
}
_HISTORY = {
    "trips": "the number of the traveller's known trips",
    "last_mode": "the traveller's last mode",
    "second_last_mode": "the traveller's mode before last",
    "last_unlikeness": "the difference from the traveller's last trip",
    "last_km": "the length in km of the traveller's last trip",
    "last_scale": "the size against the traveller's last trip",
    "similar_mode": "the mode of the traveller's most similar trip",
    "similar_unlikeness": "the difference from the traveller's most similar trip",
    "similar_scale": "the size against the traveller's most similar trip",
    "anchor_mode": "the tour's first mode",
    "since_last": "the time in seconds since the traveller's last trip",
    "km_from_last": "the distance in km from the end of the traveller's last trip",
}


class Subject(NamedTuple):
    name: str
    source: str
    """The feature that holds its value, or if it is `by_mode`, how those features' names begin."""
    by_mode: bool = False
    is_share: bool = False


@lru_cache(maxsize=8192)
def subject_of(feature: str) -> Subject:
    """
    >>> subject_of("history.between.walk").name, subject_of("place.per_km.cost").name
    ("the traveller's trips between these places", 'cost per km')
    """
    if feature.startswith(PER_KM):
        return Subject(f"{feature.removeprefix(PER_KM)} per km", feature)
    if not feature.startswith(HISTORY_PREFIX):
        return Subject(_DERIVED.get(feature, feature), feature)
    stem, has_mode, _ = feature.removeprefix(HISTORY_PREFIX).partition(".")
    source = HISTORY_PREFIX + stem
    if stem in _SHARES:
        return Subject(_SHARES[stem], source, by_mode=True, is_share=True)
    known = _BY_MODE if has_mode else _HISTORY
    name = known.get(stem, f"the traveller's {stem.replace('_', ' ')}")
    return Subject(name, source, by_mode=bool(has_mode))


def features_by_column(schema: Schema) -> list[Feature]:
    """A date has several columns."""
    features = schema.features
    ends = [*(feature.column for feature in features), len(schema.columns)][1:]
    return [f for f, end in zip(features, ends, strict=True) for _ in range(f.column, end)]
