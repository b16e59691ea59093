"""What an evaluation does while it waits for a fit changes none of its results."""

from concurrent.futures import Executor, Future

import pytest

from ensemble.members.online import OnlineMember
from modeshift.config.loading import load_config
from modeshift.datasets.city import Change, simulate_city
from modeshift.evaluation import read_ahead
from modeshift.evaluation.head_start import HeadStart
from modeshift.evaluation.streams import OfflineStream

CITY = list(simulate_city(2300, changes=[Change(700, "new-mode")]))
STRATEGY = {"tests": ["performance"], "window": 100, "first_fit": 50, "growth": 0.1}
MEMBERS = [
    {"name": "tree", "learner": "tree", "strategy": {**STRATEGY, "train_on": "cache"}},
    {"name": "olr", "learner": "online-logistic"},
    {"name": "arf", "learner": "arf", "max_nodes": 10, "options": {"n_models": 2}},
]
CONFIG = {"ensemble": {"members": MEMBERS}, "alarms": {"window": 500}}


class SlowestWorkers(Executor):
    """They finish a task only when the stream has nothing left to do but wait."""

    def submit(self, fn, *args):
        future = Future()
        future.finish = lambda: future.set_result(fn(*args))
        return future


def results(executor, delay):
    stream = OfflineStream(load_config(CONFIG).spec(), executor)
    ballots = [ballot.to_plain() for _, ballot in stream.run(CITY, delay)]
    events = [{**event, "time": None} for event in stream.events()]
    return ballots, events, stream.status()["members"]


@pytest.mark.parametrize("delay", [0, 30])
def test_votes_failures_and_fresh_starts_come_at_the_same_trips(monkeypatch, delay):
    inputs, extend, leads = OnlineMember._inputs, HeadStart.extend, [0]

    def failing_on_one_trip(member, row):
        if row.trip["features"] == CITY[900].features:
            raise ValueError("a bad trip")
        return inputs(member, row)

    def noting_the_lead(head_start, row, mode):
        leads.append(head_start.trips)
        return extend(head_start, row, mode)

    monkeypatch.setattr(OnlineMember, "_inputs", failing_on_one_trip)
    monkeypatch.setattr(HeadStart, "extend", noting_the_lead)
    monkeypatch.setattr(read_ahead, "wait", lambda futures: futures[0].finish())
    ballots, events, members = results(SlowestWorkers(), delay)
    assert (ballots, events, members) == results(None, delay)
    assert {"regrowth", "failure"} <= {event["type"] for event in events}
    assert (max(leads) > 100) == (delay == 0)
