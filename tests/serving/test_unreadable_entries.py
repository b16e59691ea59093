"""An entry of the log that cannot be learnt is set aside, and learning goes on."""

import json

import pytest
import redis

from ensemble.model.engine import Engine
from modeshift import Ensemble
from modeshift.cli import main
from service.store.embedded import embedded_redis

from support.environment import eventually
from support.redis_servers import key
from support.services import ThreadService
from support.trips import QUICK

TRIP = '{"features":{"km":1}}'
BAD = [
    {"id": "cut", "mode": "car", "trip": '{"features":{"km":'},
    {"id": "list", "mode": "car", "trip": '{"features":{"km":[]}}'},
    {"id": "votes", "mode": "car", "trip": TRIP, "ballot": '{"votes":1}'},
    {"id": "chance", "mode": "car", "trip": TRIP, "details": '{"chance":0}'},
    {"id": "whom", "mode": "car", "kind": "correction"},
    {"id": "", "kind": "of a later release"},
    {"id": b"\xff\xfe", "mode": "car", "trip": TRIP},
    {"mode": "car"},
]


def trips(first, last):
    return [
        {"trip_id": f"t{n}", "traveller_id": "ann", "features": {"km": n}, "mode": "walk"}
        for n in range(first, last)
    ]


def append(raw, fields):
    with raw.pipeline() as step:
        step.xadd(key("log"), fields, f"{int(raw.hget(key('counts'), 'accepted')) + 1}-0")
        step.hincrby(key("counts"), "accepted", 1)
        step.hincrby(key("counts"), "edits", int("kind" in fields))
        step.execute()


def test_learning_backups_and_removals_go_on(tmp_path):
    file = str(tmp_path / "export")
    with embedded_redis(tmp_path / "store") as url, ThreadService(url) as service:
        client, raw = service.client(), redis.from_url(url)
        client.observe(trips(0, 3))
        for number, fields in enumerate(BAD, 1):
            append(raw, fields)
            eventually(lambda n=number: client.status()["entries_set_aside"] == n, 20)
        assert client.observe(trips(3, 5))[-1].mode == "walk"
        status = client.status()
        assert status["labels_seen"] == status["labels_accepted"] == 11
        assert status["scores"]["trips"] == 5
        metrics = service.http.get("/metrics").text
        assert 'modeshift_entries_set_aside_total{model="default"} 8.0' in metrics
        events = service.http.get("/drift?type=skipped").json()["events"]
        assert "log entry 5 is set aside: trip.features.km" in events[-2]["cause"]

        assert main(["export", file, "--redis", url]) == 0
        kept = json.loads((tmp_path / "export").read_text().splitlines()[4])
        assert kept["details"]["stored"] == BAD[0]
        assert main(["import", file, "--model", "copy", "--redis", url]) == 0
        copy = service.client("copy")
        assert copy.observe(trips(5, 6)) == client.observe(trips(5, 6))

        assert client.retract(trip_ids=["cut"], wait=True)["retracted"] == 1
        pseudonym = raw.hget(key("trip:t0"), "traveller").decode()
        append(raw, {"id": "hers", "trip": f'{{"features":[],"traveller":"{pseudonym}"}}'})
        client.erase("ann")
        eventually(lambda: client.status()["rebuild"] is None)
        assert pseudonym not in str(raw.xrange(key("log")))
        status = client.status()
        assert (status["entries_set_aside"], status["labels_seen"]) == (7, 5)
        assert status["labels_accepted"] == 5


def test_an_entry_on_which_the_engine_fails_takes_one_position(monkeypatch):
    model, score = Ensemble(QUICK), Engine._score

    def fail_on_two(engine, ballot, answer, votes, actual, trip):
        if trip["features"]["km"] == 2:
            raise ArithmeticError("too odd")
        return score(engine, ballot, answer, votes, actual, trip)

    monkeypatch.setattr(Engine, "_score", fail_on_two)
    for km in range(5):
        model.learn({"km": km}, "walk")
    status = model.status()
    assert (status["labels_seen"], status["entries_set_aside"]) == (5, 1)
    assert status["scores"]["trips"] == pytest.approx(4)
