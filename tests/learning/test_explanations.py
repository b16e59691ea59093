import pickle

import numpy as np
import pytest

from drift.ranges import Range
from ensemble.members.adjustments.terms import Term
from ensemble.model.explaining.contributions import Contributions
from ensemble.model.explaining.reasons import reasons
from ensemble.model.status import status
from modeshift import Ensemble
from modeshift.in_process.arguments import as_traveller

ONCE = {"tests": [], "first_fit": 150}
FEW_TREES = {"num_iterations": 15, "min_data_in_leaf": 5}
CHOICE = {"constants": {"BUS": "bus", "CAR": "car"}, "coefficients": {"KM": {"walk": "km"}}}
MEMBERS = {
    "lightgbm": {"learner": "lightgbm", "strategy": ONCE, "options": FEW_TREES, "screen": 3},
    "logistic": {"learner": "logistic", "strategy": ONCE},
    "online-logistic": {"learner": "online-logistic", "screen": 4},
    "corrected": {
        "learner": "lightgbm",
        "strategy": ONCE,
        "corrections": True,
        "options": FEW_TREES,
    },
    "remedied": {"learner": "tree", "strategy": ONCE, "remedy": {"method": "separation"}},
    "forest": {"learner": "forest", "strategy": ONCE, "options": {"n_estimators": 8}},
    "naive-bayes": {"learner": "naive-bayes", "strategy": ONCE},
    "logit": {"learner": "logit", "strategy": ONCE},
    "online-naive-bayes": {"learner": "online-naive-bayes"},
}


def trips(count, seed=0):
    """Short trips are mostly walked, and of the others, those to work go by bus."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        km, why = float(random.uniform(0, 6)), str(random.choice(["work", "shop", "gym"]))
        mode = "walk" if km + random.normal(0, 0.3) < 2 else "bus" if why == "work" else "car"
        mode = "bus" if mode == "car" and random.random() < 0.1 else mode
        when = f"2026-03-{random.integers(1, 29):02}T{random.integers(24):02}:00"
        yield {"age": float(random.normal()), "day": when, "km": km, "why": why}, mode


def engine_of(name, objective="macro-f1"):
    ensemble = {"members": [{"name": "only", **MEMBERS[name]}], "lag": 0, "habits": False}
    ensemble["objective"] = objective
    model = Ensemble({"ensemble": ensemble, **({"choice": CHOICE} if name == "logit" else {})})
    for features, mode in trips(170):
        model.learn(features, mode)
    return model._engine


def explained(engine, features, **details):
    (row,) = engine.prepare([{"features": features, **details}])
    ballot = engine.predict(row)
    return ballot.mode, reasons(engine, ballot, row)


@pytest.mark.parametrize("name", ["lightgbm", "logistic", "online-logistic", "corrected"])
def test_contributions_add_up_to_the_log_odds(name):
    engine = engine_of(name)
    member = engine.members[0]
    if name == "corrected":
        tracker, km = member._tracker, engine.schema.columns.index("km")
        term = Term(1, (Range(km, 3, np.inf), Range(0, -1, np.inf)))
        tracker._bank.add(np.eye(len(tracker.terms) + 1)[-1], 1.5, 0.1)
        tracker._set_terms([*tracker.terms.each, term], 3)
    rows = engine.prepare([{"features": features} for features, _ in trips(12, seed=1)])
    votes = np.array([member.vote(row) for row in rows])
    sums = np.array([Contributions(engine.context, row).of(member).sum(axis=0) for row in rows])
    # What is left is the same for every trip. Corrections put a floor under tiny probabilities.
    rest = (np.log(votes) - sums)[votes.min(axis=1) > 1e-4]
    assert len(rest) > 3
    assert np.ptp(rest - rest[:, :1], axis=0).max() < 1e-4 < np.ptp(sums, axis=0).min()


@pytest.mark.parametrize("name", MEMBERS)
def test_a_planted_cause_comes_first_and_explaining_changes_nothing(name):
    engine = engine_of(name, "accuracy")  # So that the mode to explain is the likeliest.
    trip = {"age": 0.1, "day": "2026-03-10T12:00", " KM": 0.2, "why": "work"}
    engine.predict(engine.prepare([{"features": trip}])[0])
    before = pickle.dumps(engine.members)
    mode, (first, *others) = explained(engine, trip)
    assert (mode, first["feature"], first["value"]) == ("walk", "km", 0.2)
    assert (first["text"], first["effect"] > 0) == ("For walk: km is 0.2", True)
    assert {each["feature"] for each in others} <= {"age", "day", "why"}
    importance = status(engine)["importance"]
    if name not in ("logit", "online-naive-bayes"):
        assert set(list(importance)[:2]) == {"km", "why"}
        assert sum(importance.values()) == pytest.approx(1, abs=1e-3)
    assert pickle.dumps(engine.members) == before


def test_the_answer_is_set_against_the_open_modes_only():
    engine, trip = engine_of("lightgbm"), {"km": 2.2, "why": "work"}
    mode, found = explained(engine, trip, available=["bus", "car"])
    assert (mode, found[0]["text"]) == ("bus", "For bus: why is work")
    assert explained(engine, trip, available=["car"]) == ("car", [])
    _, found = explained(engine, {"km": 5.0, "why": "zoo"})
    assert any(each["text"].endswith("why is zoo, which counts as missing") for each in found)


def test_a_travellers_habit_is_named_in_words():
    ensemble = {"members": [{"name": "olr", "learner": "online-logistic"}], "habits": True}
    model = Ensemble({"ensemble": ensemble})
    places = {"start_place": {"lat": 52.0, "lon": 5.0}, "end_place": {"lat": 52.02, "lon": 5.0}}
    for day, who in enumerate(np.random.default_rng(0).integers(6, size=120)):
        model.learn({}, ["Bus", "Car"][who % 2], traveller_id=f"p{who}", time=day * 1e5, **places)
    trip, journey = model._checked({}, 121e5, None, None, *places.values())
    trip, _ = model._history.recall(as_traveller("p0"), trip, journey)
    mode, found = explained(model._engine, **trip)
    assert mode == "Bus"
    assert "traveller's" in found[0]["feature"]
    assert all(each["value"] is not None and "history." not in each["text"] for each in found)
    assert not any("history." in name for name in model.status()["importance"])
