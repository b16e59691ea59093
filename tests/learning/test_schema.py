import numpy as np
import pytest

from ensemble.errors import TripError
from ensemble.trips.schema import Schema
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.validation import TripValidator

NAN = np.nan


def grown(*trips, **settings):
    schema = Schema(SchemaSettings(**settings))
    for features in trips:
        schema.grow(features)
    return schema


def test_the_first_labelled_value_fixes_the_kind_and_a_conflict_is_missing():
    schema = grown({"km": 2.0, "why": "work"}, {"km": "far", "why": "Shop"})
    assert schema.layout == (None, 2)
    np.testing.assert_equal(schema.encode({"km": "far", "WHY": " shop"}), ([NAN, 1], False))


def test_a_new_category_or_feature_is_missing_until_it_is_labelled():
    schema = grown({"why": "work"})
    np.testing.assert_equal(schema.encode({"why": "gym", "km": 1.0}), ([NAN], True))
    schema.grow({"why": "gym", "km": 1.0})
    assert schema.encode({"why": "gym", "km": 1.0}) == ([1, 1], False)


def test_the_order_of_a_trips_keys_does_not_matter():
    assert grown({"b": 1.0, "A": 1.0}).columns == grown({"A": 1.0, "b": 1.0}).columns == ["A", "b"]


def test_times_and_dates_become_numbers():
    trip = {"at": "17:30", "on": "2024-03-31T08:15"}
    assert grown(trip).encode(trip)[0] == [17.5, 8.25, 6, 3]


def test_yes_is_a_category_among_words_and_a_one_among_numbers():
    schema = grown({"a": "yes", "b": True}, {"a": "maybe"})
    assert schema.encode({"a": "maybe", "b": "Yes"})[0] == [1, 1]


def test_declared_missing_codes_are_missing():
    schema = grown({"km": 2.0, "why": "01"}, missing=[-1])
    np.testing.assert_equal(schema.encode({"km": -1.0, "why": "-1"}), ([NAN, NAN], False))


def test_growth_stops_at_the_limits():
    schema = grown({"why": "a"}, {"why": "b"}, max_features=1, max_categories=2)
    assert schema.grow({"why": "c", "km": 1.0}) == ["km", "why"]
    assert schema.layout == (2,)


def test_a_plain_copy_encodes_alike():
    trip = {"why": "shop", "km": 2.0, "on": "2024-03-31"}
    schema, copy = grown({"why": "work"}, trip), grown()
    schema.add_mode("Car")
    copy.adopt(schema.to_plain())
    assert (copy.encode(trip), copy.modes) == (schema.encode(trip), ("Car",))


DECLARED = TripValidator(
    SchemaSettings(
        features={"distance": "number", "start": "clock"}, modes=["Car", 2], missing_modes=[0]
    )
)


@pytest.mark.parametrize(("sent", "learnt"), [(" car", "Car"), (2, "2"), (2.0, "2"), ("2.0", "2")])
def test_a_mode_takes_its_declared_spelling(sent, learnt):
    assert DECLARED.mode(sent) == learnt


@pytest.mark.parametrize(
    ("mode", "message"), [("carr", "nearest is 'Car'"), (0, "declared as missing"), (1.5, "whole")]
)
def test_a_wrong_mode_is_named(mode, message):
    with pytest.raises(TripError, match=message):
        DECLARED.mode(mode)


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ({"distanse": 1.0}, "features.distanse: unknown feature; the nearest is 'distance'"),
        ({"distance": "far"}, "features.distance: must be a number"),
        ({"start": 8.0}, "features.start: must be a time"),
    ],
)
def test_a_declared_schema_refuses_what_it_does_not_know(features, message):
    for _ in range(2):  # The second time meets the names that the first remembered.
        with pytest.raises(TripError, match=message):
            DECLARED.trip(features)
