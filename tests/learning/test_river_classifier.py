"""The ensemble among River's own parts."""

import numpy as np
import pytest
from river import checks, datasets, evaluate, metrics, preprocessing

from modeshift import Ensemble, RiverClassifier, TripError
from modeshift.datasets.city import simulate_city

from support.trips import OFTEN, QUICK

TREE = {"name": "tree", "learner": "tree", "strategy": {**OFTEN, "window": 500}}
LIGHT = {"ensemble": {"members": [TREE, {"name": "olr", "learner": "online-logistic"}]}}


@pytest.mark.slow
def test_it_passes_rivers_checks():
    model = RiverClassifier(LIGHT, preset="paper-wv-online")
    assert not model._unit_test_skips()
    checks.check_estimator(model)


def test_it_is_scored_in_a_pipeline():
    model = preprocessing.StandardScaler() | RiverClassifier(LIGHT)
    score = evaluate.progressive_val_score(datasets.Phishing().take(150), model, metrics.ROCAUC())
    assert score.get() > 0.8


def test_it_answers_as_the_ensemble_does():
    model, ensemble = RiverClassifier(QUICK), Ensemble(QUICK)
    for trip in simulate_city(60):
        expected = ensemble.predict(trip.features)
        assert model.predict_proba_one(trip.features) == expected.probabilities
        assert model.predict_one(trip.features) == expected.mode
        model.learn_one(trip.features, trip.mode)
        ensemble.label(expected.trip_id, trip.mode)


@pytest.mark.parametrize("labels", [(False, True), (3, 7), ("Car", "car"), (1, "1"), ("", 0.5)])
@pytest.mark.parametrize("name", [0, ("a", 1), "history.km", "", np.int64(4)])
def test_labels_keep_their_types_and_features_take_any_name(labels, name):
    model = RiverClassifier({"ensemble": {"members": [{"name": "nb", "learner": "hat"}]}})
    for number in range(30):
        model.learn_one({name: number % 2 * 9 + number / 50}, labels[number % 2])
    for label, km in zip(labels, (0.3, 9.3), strict=True):
        answer = model.predict_one({name: km})
        assert (answer, type(answer)) == (label, type(label))
    assert list(model.predict_proba_one({})) == list(labels)


def test_pooled_labels_are_still_the_callers_own():
    model = RiverClassifier({**LIGHT, "schema": {"max_modes": 3}})
    for label in range(8):
        model.learn_one({"km": label}, label)
    probabilities = model.predict_proba_one({"km": 1})
    assert set(probabilities) == set(range(8))
    assert sum(probabilities.values()) == pytest.approx(1)
    with pytest.raises(TripError, match="y: is missing"):
        model.learn_one({"km": 1}, float("nan"))
