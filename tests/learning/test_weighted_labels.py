"""Labels that stand for several trips, and labels that are corrected, in the engine."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from modeshift.config.loading import load_config

STRATEGY = {"tests": ["feature", "target"], "window": 1100, "threshold": 0.1, "first_fit": 50}


def new_engine(strategy, **ensemble):
    members = [{"name": "tree", "learner": "tree", "strategy": strategy}]
    config = {"ensemble": {"members": members, **ensemble}, "alarms": {"window": 1100}}
    return load_config(config).spec().new_engine()


def learn(engine, features, mode, weight=1):
    (row,) = engine.prepare([{"features": features}])
    ballot = engine.predict(row)
    engine.learn(row, mode, ballot, weight)
    engine.settle()
    return ballot


@pytest.mark.parametrize("weighted", [True, False])
def test_a_change_in_who_is_asked_is_no_change_in_the_trips(weighted):
    engine, draw = new_engine(STRATEGY, lag=0), np.random.default_rng(0)
    while engine.ledger.labels < 2200:
        is_long = bool(draw.random() < 0.5)
        chance = 0.5 if engine.ledger.labels < 1100 else (0.2, 0.6)[is_long]
        if draw.random() < chance:
            learn(engine, {"long": is_long}, "ab"[is_long], 1 / chance if weighted else 1)
    kinds = {event["type"] for event in engine.ledger.events}
    assert kinds & {"alarm", "detection"} == (set() if weighted else {"alarm", "detection"})
    share = engine.ledger.scores.per_mode()["b"]["share"]
    assert share == pytest.approx(0.5 if weighted else 0.625, abs=0.03)


def test_a_weight_counts_as_so_many_trips_and_a_correction_moves_them_all():
    engine = new_engine({"tests": []})
    for mode, weight in (("a", 1), ("a", 4), ("b", 5)):
        learn(engine, {}, mode, weight)
    assert (engine.ledger.scores.summary()["accuracy"], engine.recent.counts[0].accuracy()) == (
        0.4,
        0.4,
    )
    engine.correct(3, "a")
    assert engine.ledger.scores.summary()["confusion"] == {"a": {"": 1, "a": 9}}
    assert engine.recent.counts[0].macro_f1() == pytest.approx(18 / 19)


def test_a_fit_under_way_misses_a_correction_wherever_and_whenever_it_runs():
    def run(executor, restart):
        engine = new_engine({"tests": [], "first_fit": 600}, lag=20)
        engine.scheduler.use(executor)
        for trip in range(630):
            learn(engine, {"x": float(trip)}, "ab"[trip > 300])
            if trip == 605:
                engine.correct(11, "b")
                if restart:
                    engine = pickle.loads(pickle.dumps(engine))
                    engine.scheduler.use(executor)
        assert engine.context.cache.labels(9, 12).tolist() == [0, 1, 0]
        return learn(engine, {"x": 10.0}, "a").votes.tolist()

    with ThreadPoolExecutor(1) as threads:
        assert run(None, False) == run(threads, False) == run(threads, True) == [[1.0, 0.0]]


def test_a_correction_may_bring_a_new_mode():
    engine = new_engine({"tests": []})
    for mode in "aab":
        learn(engine, {}, mode)
    engine.correct(2, "c")
    assert list(learn(engine, {}, "a").probabilities) == ["a", "b", "c"]
