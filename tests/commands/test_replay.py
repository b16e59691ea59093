import json
import signal
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from modeshift import Client, Ensemble, ServiceError, TripError
from modeshift.cli import main
from modeshift.datasets.city import simulate_city
from modeshift.evaluation.http_stream import _paced
from service.store.embedded import embedded_redis

from support.environment import MODESHIFT, eventually
from support.services import ThreadService
from support.trips import QUICK, answers, bodies, in_process


@pytest.mark.parametrize("manner", [[], ["--one-by-one"]], ids=["batches", "one-by-one"])
@pytest.mark.slow
def test_an_interrupted_replay_resumes_and_learns_no_trip_twice(
    service, city_files, tmp_path, manner
):
    model = f"resumed-{len(manner)}"
    options = [str(city_files[0]), "--config", str(city_files[1]), "--limit", "250"]
    replay = ["replay", *options, "--url", f"{service.url}/models/{model}", *manner]
    client = service.client(model)
    client.observe([])
    with subprocess.Popen([*MODESHIFT, *replay, "--rate", "10"]) as slow:
        eventually(lambda: client.status()["labels_accepted"] > 5)
        slow.send_signal(signal.SIGKILL)
    assert client.status()["labels_accepted"] < 250

    assert main([*replay, "--predictions", str(tmp_path / "resumed.csv")]) == 0
    assert main(["evaluate", *options, "--predictions", str(tmp_path / "whole.csv")]) == 0
    assert (tmp_path / "resumed.csv").read_text() == (tmp_path / "whole.csv").read_text()
    assert client.status()["labels_accepted"] == 250


def test_a_rate_spaces_the_trips(monkeypatch):
    pauses = []
    monkeypatch.setattr("time.monotonic", lambda: sum(pauses))
    monkeypatch.setattr("time.sleep", pauses.append)
    assert len(list(_paced(simulate_city(3), per_second=4))) == 3
    assert pauses == [0, 0.25, 0.25]


@pytest.fixture
def scripted(monkeypatch):
    """A server that answers with the given statuses in turn. Pauses are noted, not taken."""
    statuses, requests, pauses = [], [], []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            requests.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            status = statuses.pop(0)
            self.send_response(status)
            if status == 429:
                self.send_header("Retry-After", "7")
            self.end_headers()
            self.wfile.write(b'{"predictions": [], "detail": "not now"}')

    monkeypatch.setattr("modeshift.client.clock.sleep", pauses.append)
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield Client(f"127.0.0.1:{server.server_port}", retries=3), statuses, requests, pauses
        server.shutdown()


def test_a_busy_service_is_asked_again_with_the_same_ids(scripted):
    client, statuses, requests, pauses = scripted
    statuses += [503, 503, 429, 200]
    assert client.observe([{"features": {}, "mode": "walk"}]) == []
    assert requests == [requests[0]] * 4
    assert requests[0]["trips"][0]["trip_id"]
    assert pauses[0] < pauses[1] < pauses[2] == 7


@pytest.mark.parametrize("replies", [[422], [503] * 4])
def test_the_client_gives_up_on_a_refusal_or_after_its_retries(scripted, replies):
    client, statuses, requests, _ = scripted
    statuses += replies
    with pytest.raises(ServiceError, match="not now"):
        client.observe([])
    assert len(requests) == len(replies)


@pytest.mark.parametrize("manner", [[], ["--one-by-one"]], ids=["batches", "one-by-one"])
def test_a_mode_that_the_service_spells_otherwise_is_scored(service, tmp_path, capsys, manner):
    model = f"spelling-{len(manner)}"
    service.client(model).observe([{"features": {"km": 1}, "mode": "walk"}])
    (tmp_path / "s.csv").write_text("km,mode\n" + "1,Walk\n" * 4)
    options = ["--url", f"{service.url}/models/{model}", "--predictions", str(tmp_path / "p.csv")]
    assert main(["replay", str(tmp_path / "s.csv"), *options, *manner, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["confusion"] == {"Walk": {"Walk": 4}}
    assert result["per_mode"]["Walk"]["expected_share"] == 1
    assert (tmp_path / "p.csv").read_text().splitlines()[1] == "1,Walk,Walk,1.0"


def test_a_forgotten_configuration_is_hinted_at(tmp_path, capsys):
    (tmp_path / "s.csv").write_text("km,note,mode\n1,a,walk\n")
    config = {**QUICK, "schema": {"features": {"km": "number"}}}
    with embedded_redis(tmp_path / "store") as url, ThreadService(url, config) as strict:
        assert main(["replay", str(tmp_path / "s.csv"), "--url", strict.url]) == 1
    assert "give replay the same --config" in capsys.readouterr().err


def test_the_client_observes_a_surveys_trips(service):
    client, trips = service.client("survey-trips"), list(simulate_city(20))
    assert answers(client.observe(trips)) == in_process(Ensemble(QUICK), bodies(trips))
    with pytest.raises(TripError, match="not str"):
        client.observe(["km"])
