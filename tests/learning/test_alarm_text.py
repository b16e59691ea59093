import numpy as np

from drift.alarms import AlarmSettings, find_drifts
from ensemble.monitoring.alarm_text import Watched, describe_drifts

KM = np.random.default_rng(0).lognormal(1, 0.5, 2000)


def found(before, after, named=()):
    windows = [np.column_stack(list(each.values())) for each in (before, after)]
    watched = [Watched(name, at, None) for at, name in enumerate(before)]
    drifts = find_drifts(*windows, [False] * len(watched), AlarmSettings())
    return describe_drifts(drifts, watched, windows, [np.ones(len(KM))] * 2, tuple(named))


def test_a_change_that_leaves_the_mean_is_told_as_a_share():
    text, (column,) = found(
        {"km": np.resize([1, 5, 5, 9.0], 2000)}, {"km": np.resize([1, 1, 9, 9.0], 2000)}
    )
    assert text == "km is at most 1 in 50% of trips, from 25%"
    assert (column["measure"], column["category"], column["after"]) == ("share", "at most 1", 0.5)


def test_a_derived_column_is_named_in_words():
    text, (column,) = found({"place.per_km.fare": KM}, {"place.per_km.fare": 2 * KM})
    assert text.startswith("fare per km averages")
    assert column["column"] == "place.per_km.fare"


def test_twins_are_listed_but_not_told():
    before = {"place.per_km.fare": KM[::-1] / KM, "fare": KM[::-1], "place.km": KM, "km": 1.3 * KM}
    text, columns = found(before, {name: 2 * values for name, values in before.items()})
    assert sorted(part.split()[0] for part in text.split("; ")) == ["fare", "km"]
    assert len(columns) == 4


def test_a_change_is_not_named_again_but_a_new_fault_is():
    before = {"km": KM, "minutes": 4 * KM}
    named = found(before, before | {"km": 2 * KM}).columns
    assert found(before, {"km": 2 * KM, "minutes": 8 * KM}, named) is None
    assert found(before, before | {"km": KM * np.nan}, named).text.startswith("km is missing")
