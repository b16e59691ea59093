"""A block of trips gets the very bits that each of its trips gets alone."""

import random

import pytest

from ensemble.voting.stacking import Stacking
from modeshift.config.loading import load_config

MEMBERS = [
    {"name": "bayes", "learner": "online-naive-bayes"},
    {"name": "logistic", "learner": "online-logistic"},
    {"name": "hat", "learner": "hat"},
]


def taught(modes, **settings):
    """An engine, and rows of which some have a history and some have only a few modes open."""
    config = {"ensemble": {"members": MEMBERS, **settings}}
    engine, draw = load_config(config).spec().new_engine(), random.Random(modes)
    names = [f"m{number}" for number in range(modes)]
    trips = []
    for _ in range(160):
        trip = {"features": {"km": draw.uniform(0, modes), "age": draw.uniform(18, 80)}}
        if draw.random() < 0.5:
            trip["history"] = {"history.trips": float(draw.randrange(9))}
        if draw.random() < 0.3:
            trip["available"] = draw.sample(names, 2)
        trips.append(trip)
    rows = engine.prepare(trips)
    for row in rows[:120]:
        mode = names[int(row.trip["features"]["km"] + draw.gauss(0, 0.7)) % modes]
        engine.learn(row, mode, engine.predict(row))
        engine.settle()
    return engine, rows[120:]


def plain(ballots):
    return [ballot.to_plain() for ballot in ballots]


@pytest.mark.parametrize("objective", ["accuracy", "macro-f1", "balanced"])
@pytest.mark.parametrize("modes", [2, 5, 21])
def test_stacked_blocks(modes, objective, monkeypatch):
    engine, rows = taught(modes, objective=objective)
    alone = plain(map(engine.predict, rows))
    assert len({str(each["probabilities"]) for each in alone}) > 20
    monkeypatch.delattr(Stacking, "combine")  # Or the block could pass by going one by one.
    assert plain(engine.predict_block(rows)) == alone
    assert plain(engine.predict_block(rows[3:6])) == alone[3:6]


@pytest.mark.parametrize("vote", [lambda row: 1 / 0, lambda row: [float("nan")] * 3])
def test_a_member_that_fails_is_named_in_each_ballot(vote):
    engine, rows = taught(3)
    engine.members[0].vote = vote
    together = plain(engine.predict_block(rows))
    assert together == plain(map(engine.predict, rows))
    assert all(list(each["failures"]) == ["bayes"] for each in together)


def test_a_trip_with_no_known_mode_open_gets_no_answer():
    engine, rows = taught(3)
    rows = engine.prepare([rows[0].trip, {**rows[1].trip, "available": ["ferry"]}])
    together = plain(engine.predict_block(rows))
    assert together == plain(map(engine.predict, rows))
    assert [each["mode"] is None for each in together] == [False, True]
