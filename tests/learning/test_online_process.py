"""Where an evaluation's online members run changes none of its results."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from ensemble.errors import TripError
from ensemble.members.online import OnlineMember
from modeshift.config.loading import load_config
from modeshift.datasets.city import Change, simulate_city
from modeshift.evaluation import online_process, streams
from modeshift.evaluation.streams import OfflineStream

CITY = list(simulate_city(1300, changes=[Change(700, "new-mode")]))
STRATEGY = {"tests": ["performance"], "window": 100, "first_fit": 50, "growth": 0.1}
MEMBERS = [
    {"name": "tree", "learner": "tree", "strategy": {**STRATEGY, "train_on": "cache"}},
    {"name": "olr", "learner": "online-logistic"},
    {"name": "arf", "learner": "arf", "max_nodes": 10, "options": {"n_models": 2}},
]
CONFIG = {"ensemble": {"members": MEMBERS}, "alarms": {"window": 500}}


def results(executor, delay):
    stream = OfflineStream(load_config(CONFIG).spec(), executor)
    ballots = [ballot.to_plain() for _, ballot in stream.run(CITY, delay)]
    events = [{**event, "time": None} for event in stream.events()]
    return ballots, events, stream.status()


@pytest.fixture
def sent(monkeypatch):
    """The tasks of the online members' worker, which is a thread here."""
    tasks = []

    class Worker(ThreadPoolExecutor):
        def submit(self, *call):
            tasks.append(call)
            return super().submit(*call)

    monkeypatch.setattr(streams, "WorkerPool", lambda workers, niceness: Worker(workers))
    monkeypatch.setattr(streams, "cpu_count", lambda: 2)
    monkeypatch.setattr(streams, "BLOCK_TRIPS", 50)
    return tasks


@pytest.mark.parametrize("delay", [0, 130])
def test_votes_failures_and_fresh_starts_come_at_the_same_trips(monkeypatch, sent, delay):
    inputs = OnlineMember._inputs

    def failing_on_one_trip(member, row):
        if row.trip["features"] == CITY[900].features:
            raise ValueError("a bad trip")
        return inputs(member, row)

    monkeypatch.setattr(OnlineMember, "_inputs", failing_on_one_trip)
    with ThreadPoolExecutor(1) as workers:
        ballots, events, status = results(workers, delay)
    assert len(sent) > 5
    assert (ballots, events, status) == results(None, delay)
    assert {"regrowth", "failure"} <= {event["type"] for event in events}


def test_a_new_worker_catches_up_from_the_last_copy(monkeypatch, sent):
    take_turns, caught_up = online_process._take_turns, []

    def lost_now_and_then(task, send_back, start, batches):
        if isinstance(start, bytes):
            caught_up.append(len(batches))
        elif len(sent) % 3 == 1:
            online_process._left_by.clear()
        return take_turns(task, send_back, start, batches)

    monkeypatch.setattr(online_process, "_take_turns", lost_now_and_then)
    monkeypatch.setattr(online_process, "_TASKS_A_COPY", 3)
    with ThreadPoolExecutor(1) as workers:
        assert results(workers, 30) == results(None, 30)
    assert set(caught_up) == {1, 2, 3}
    assert not online_process._left_by


def test_a_bad_trip_is_reported_after_the_blocks_before_it(sent):
    trips, answered = [*CITY[:400], replace(CITY[400], time="never")], []
    with ThreadPoolExecutor(1) as workers, pytest.raises(TripError, match="row 401"):
        answered.extend(OfflineStream(load_config(CONFIG).spec(), workers).run(trips, 0))
    assert (len(answered), bool(sent)) == (400, True)
