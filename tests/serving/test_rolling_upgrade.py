"""The order of docs/upgrades.md, with the first release's own code and today's on one Redis."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.environment import ROOT, eventually
from support.redis_servers import logged, redis_server
from support.releases.trips import MODEL, simulate, unlabelled
from support.services import Service

pytestmark = pytest.mark.slow

CONFIG = {**MODEL, "service": {"secret": "shared by all processes", "checkpoint_seconds": 0.2}}
TRIPS = [trip | {"traveller_id": None} for trip in simulate(300)]


@pytest.fixture
def first_release(tmp_path):
    archive = subprocess.run(["git", "-C", ROOT, "archive", "1d9241f"], capture_output=True)
    if archive.returncode:
        pytest.skip("needs the repository's history")
    (folder := tmp_path / "release").mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return {
        "command": [sys.executable, "-P", "-m", "modeshift"],
        "env": {"PYTHONPATH": str(folder)},
    }


def test_no_request_fails_and_no_label_is_lost(tmp_path, first_release):
    with redis_server(tmp_path / "redis") as redis:
        shared = tmp_path, "--redis", redis.url
        with Service(*shared, config=CONFIG, **first_release) as old:
            old.client().observe(TRIPS[:150])
            assert "interim" not in old.client().status()
            in_use, sent, stop = [old.client()], list(TRIPS[:150]), []

            def keep_sending():
                """Each trip is labelled after the next is predicted, so one is always pending."""
                waiting = None
                while not stop or waiting:
                    trip = TRIPS[len(sent) % 300] | {"trip_id": f"n{len(sent)}"}
                    trip = None if stop else trip
                    if trip:
                        assert in_use[0].predict(**unlabelled(trip)).labels_seen >= 150
                        sent.append(trip)
                    if waiting:
                        assert in_use[0].label(waiting["trip_id"], waiting["mode"]) == "accepted"
                    waiting = trip

            def some_more():
                goal = len(sent) + 20
                eventually(lambda: len(sent) > goal or (sending.done() and sending.result()))

            with ThreadPoolExecutor(1) as thread, Service(*shared, config=CONFIG) as new:
                sending = thread.submit(keep_sending)
                try:
                    some_more()
                    in_use[0] = client = new.client()
                    some_more()
                    assert client.status()["interim"]
                    assert old.stop() == 0
                    eventually(lambda: not client.status()["interim"])
                    some_more()
                finally:
                    stop.append(True)
                sending.result()
                assert logged(redis.client) == [(trip["trip_id"], trip["mode"]) for trip in sent]
                eventually(lambda: client.status()["labels_seen"] == len(sent))
                assert client.status()["scores"]["trips"] == len(sent)
                assert all(member["failures"] == 0 for member in client.status()["members"])
