from collections import Counter
from itertools import groupby, pairwise

import pandas as pd
import pytest
from lightgbm import LGBMClassifier
from sklearn.metrics import f1_score

from modeshift.datasets.city import FEATURES, Change, simulate_city


def share(trips, mode):
    return Counter(trip.mode for trip in trips)[mode] / len(trips)


def test_a_short_run_is_a_prefix_of_a_long_one():
    changes = [Change(100, "fares"), Change(2200, "habits")]
    long = list(simulate_city(5000, seed=3, changes=changes))
    assert list(simulate_city(2500, seed=3, changes=changes)) == long[:2500]
    assert list(simulate_city(50, seed=4)) != long[:50]
    assert list(simulate_city(0)) == []


def test_trips_are_plain_ordered_and_grouped_by_traveller():
    trips = list(simulate_city(5000))
    assert [trip.row for trip in trips] == list(range(1, 5001))
    assert all(first.time < second.time for first, second in pairwise(trips))
    travellers = [key for key, _ in groupby(trip.traveller_id for trip in trips)]
    assert len(travellers) == len(set(travellers)) < len(trips) / 2
    assert {type(value) for trip in trips for value in trip.features.values()} == {float, str, bool}
    assert {len(trip.features) for trip in trips} == {len(FEATURES), len(FEATURES) - 1}


def test_mode_shares_hold_still_without_a_change():
    trips = list(simulate_city(20_000))
    for mode in ("walk", "cycle", "transit", "drive"):
        assert share(trips[:10_000], mode) == pytest.approx(share(trips[10_000:], mode), abs=0.03)
    assert 0.04 < share(trips, "cycle") < 0.08


def test_dearer_fares_lose_passengers():
    usual = list(simulate_city(4000))
    dearer = list(simulate_city(4000, changes=[Change(1000, "fares")]))
    assert dearer[:1000] == usual[:1000]
    fare = usual[1000].features["transit_fare"]
    assert dearer[1000].features["transit_fare"] == pytest.approx(1.4 * fare, abs=0.02)
    assert share(dearer[1000:], "transit") < share(usual[1000:], "transit") - 0.04


def test_scooters_appear_only_after_their_change():
    trips = list(simulate_city(3000, changes=[Change(1500, "new-mode")]))
    assert share(trips[:1500], "scooter") == 0
    assert share(trips[1500:], "scooter") > 0.05


def test_new_habits_defeat_an_old_model_but_can_be_learnt():
    trips = list(simulate_city(12_000, changes=[Change(6000, "habits")]))
    features = pd.DataFrame([trip.features for trip in trips]).astype({"purpose": "category"})
    modes = [trip.mode for trip in trips]

    def score(fit_from, test_from):
        fit, test = slice(fit_from, fit_from + 3000), slice(test_from, test_from + 3000)
        model = LGBMClassifier(n_estimators=30, n_jobs=1, verbose=-1).fit(features[fit], modes[fit])
        return f1_score(modes[test], model.predict(features[test]), average="macro")

    before = score(0, 3000)
    assert 0.62 < before < 0.8
    assert score(0, 9000) < before - 0.2
    assert score(6000, 9000) > before - 0.03


def test_an_unknown_change_is_refused():
    with pytest.raises(ValueError, match="new-mode"):
        Change(10, "weather")
