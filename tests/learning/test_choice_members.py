"""The logits as members of a live ensemble."""

import json
import pickle

import numpy as np
import pytest

from ensemble.errors import ConfigError
from ensemble.learners.choice.logit import fit_logit
from ensemble.members.retraining.fitted import FittedModel
from modeshift import Ensemble
from modeshift.config.loading import load_config

from support.choices import CHOICE, DEARER, MODES, NAMES, TRUE, prepared, simulate

STRATEGY = {
    "tests": ["transfer"],
    "window": 500,
    "first_fit": 500,
    "comparison": 150,
    "judge": "log-loss",
    "train_on": "window",
}


def config(learner="logit", choice=CHOICE, **member):
    member = {"name": "only", "learner": learner, "strategy": STRATEGY, **member}
    return {"preset": "paper-ds-online", "ensemble": {"members": [member]}, "choice": choice}


def teach(model, trips):
    for values, label in zip(trips.values.tolist(), trips.labels, strict=True):
        model.learn(dict(zip(NAMES, values, strict=True)), MODES[label])
    return model


def events(model, kind):
    return [event for event in model._engine.ledger.events if event["type"] == kind]


def covers(interval, value):
    return interval["low"] < value < interval["high"]


def test_a_live_ensemble_reports_a_doubled_cost_and_takes_it_up():
    model = teach(Ensemble(config()), simulate(TRUE, 1000))
    assert not events(model, "detection")
    teach(model, simulate(DEARER, 660, seed=1))
    (event,) = json.loads(json.dumps(events(model, "behaviour"), allow_nan=False))
    cost, time = event["coefficients"]["COST"], event["value_of_time"]
    assert event["at"] == 1500
    assert covers(cost["before"], -0.8)
    assert covers(cost["after"], -1.6)
    assert covers(time["before"], 75)
    assert covers(time["after"], 37.5)
    assert "behaviour: COST from" in event["text"]
    assert event["text"].endswith("EUR/h")
    (member,) = model.status()["members"]
    assert member["detections_by_kind"] == {"transfer": 1}
    assert covers(member["coefficients"]["COST"], -1.6)
    assert member["text"].startswith("value of time")
    assert model.predict({"has_car": 0, "bus_time": 1}).probabilities["car"] < 1e-3


@pytest.mark.slow
def test_updating_counts_each_trip_once_and_combined_transfer_follows_a_change_further():
    first, later = simulate(TRUE, 500), simulate(DEARER, 660, seed=1)
    costs = {}
    for method in ("bayesian", "combined"):
        strategy = {**STRATEGY, "update": method, "train_on": "cache"}
        model = pickle.loads(pickle.dumps(teach(Ensemble(config(strategy=strategy)), first)))
        (member,) = teach(model, later).status()["members"]
        assert member["trained_on"] == 1000
        costs[method] = member["coefficients"]["COST"]["value"]
    old, new = (
        fit_logit(prepared(t.rows(np.arange(500)))).estimate["COST"] for t in (first, later)
    )
    assert new < costs["combined"] < costs["bayesian"] - 0.2 < old - 0.4


def fitted(trips, *arguments, **member):
    (settings,) = load_config(config(*arguments, **member)).spec().ensemble.members
    return FittedModel(settings, trips, 0)


def test_a_latent_class_member_finds_the_classes_and_predicts_as_their_mixture():
    trips = simulate(np.repeat([TRUE, [0, 0, -3, 0.5]], [140, 60], axis=0), 200, 6)
    model = fitted(trips, "latent-class", {**CHOICE, "latent": {"starts": 2}})
    assert covers(model.status()["coefficients"]["COST (class 2)"], 0.5)
    probabilities = model.probabilities(trips.values)
    assert probabilities.mean(axis=0) == pytest.approx(trips.counts / 1200, abs=0.02)
    assert probabilities[7] == pytest.approx(model.probabilities(trips.values[7:8])[0])


@pytest.mark.parametrize("method", ["class-weights", "undersampling"])
def test_a_remedy_favours_the_rare_mode(method):
    trips = simulate(TRUE - [2.5, 0, 0, 0], 600)
    raw, calibrated = fitted(trips, remedy={"method": method}).raw_and_calibrated(trips.values)
    assert raw[:, 1].mean() > trips.counts[1] / 600 + 0.01
    assert calibrated[:, 1].mean() == pytest.approx(trips.counts[1] / 600, abs=0.01)


def test_a_column_that_no_trip_has_is_reported():
    choice = {"constants": {"BUS": "bus"}, "coefficients": {"TIME": {"car": "car_tiem"}}}
    assert (
        fitted(simulate(TRUE, 50), "logit", choice).status()["text"] == "its trips had no car_tiem"
    )


def test_the_table_is_in_the_fingerprint_and_a_member_may_have_its_own():
    other = {**CHOICE, "available": {}}
    documents = config(), config(choice=other), config(options={"choice": other})
    plain, changed, own = (load_config(each).spec().fingerprint for each in documents)
    assert plain != changed == own


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (config(choice=None), r"needs a \[choice\] table"),
        (config("tree"), "remove the test"),
        (config("latent-class", strategy={"update": "bayesian"}), "remove `update`"),
        (config(strategy={"update": "combined"}, remedy={"method": "smotenc"}), "remove `update`"),
        (config(remedy={"method": "separation"}), "cannot take the remedy"),
        (config(screen=5), "remove its screen"),
        ({**config(), "schema": {"modes": ["walk", "bus", "cars"]}}, "nearest is 'cars'"),
        ({**config(), "schema": {"features": {"km": "number"}}}, "'walk_time' is no feature"),
        (config(choice={**CHOICE, "latent": {"random": "TIEM"}}), "nearest is 'TIME'"),
        (config(choice={"coefficients": {"B": {"bus": {"colum": "a"}}}}), "nearest is 'column'"),
    ],
)
def test_a_wrong_configuration_says_how_to_fix_it(document, message):
    with pytest.raises(ConfigError, match=message):
        load_config(document)
