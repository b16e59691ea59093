"""A Redis user with few rights can do everything."""

import re

import pytest

from modeshift.cli import main
from modeshift.datasets.city import simulate_city

from support.environment import ROOT, eventually
from support.failovers import sentinels
from support.redis_servers import redis_cluster, redis_server
from support.services import ThreadService
from support.trips import bodies, unlabelled

TRIPS = bodies(simulate_city(30))
CONFIG = {"preset": "paper-onb", "models": {"trial": {"preset": "paper-onb", "follows": "default"}}}
MANUAL = (ROOT / "docs/redis.md").read_text()
DOCUMENTED = re.search(r"^ACL SETUSER .*", MANUAL, re.MULTILINE)[0]
USUAL = "ACL SETUSER modeshift on >PASSWORD ~* +@all -@dangerous"


def add_user(server, line=DOCUMENTED):
    server.client.execute_command(*line.split())
    return server.url.replace("//", "//modeshift:PASSWORD@")


def do_everything(url, folder):
    backup = str(folder / "backup.jsonl")
    with ThreadService(url, CONFIG) as service:
        client = service.client()
        client.observe(TRIPS[1:])
        client.label(client.predict(**unlabelled(TRIPS[0])).trip_id, "walk", wait=True)
        client.label(TRIPS[0]["trip_id"], "car", correct=True, wait=True)
        assert client.erase(TRIPS[0]["traveller_id"])
        client.retract(first=1, last=2, wait=True)
        eventually(lambda: service.client("trial").status()["labels_seen"])
        for route in ("/readyz", "/shares", "/drift", "/timeline", "/models", "/metrics"):
            assert service.http.get(route).is_success
        assert main(["export", backup, "--redis", url]) == 0
        assert main(["import", backup, "--redis", url, "--model", "copy"]) == 0
        client.delete_model("copy")


def refused(server):
    return {entry["object"] for entry in server.client.acl_log(100)}


def test_the_service_starts_without_the_dangerous_commands(tmp_path, caplog):
    with redis_server(tmp_path) as server, ThreadService(add_user(server, USUAL), CONFIG) as served:
        served.client().observe(TRIPS)
        assert refused(server) == {"info"}
    assert "does not show its settings" in caplog.text


@pytest.mark.slow
def test_on_a_cluster(tmp_path):
    with redis_cluster(tmp_path) as nodes:
        url, *_ = [add_user(node) for node in nodes]
        do_everything(url, tmp_path)
        assert set().union(*map(refused, nodes)) == {"info"}


@pytest.mark.slow
def test_through_sentinel(tmp_path):
    user = "user watcher on >OTHER " + re.search(r"`(\+sentinel\S+)`", MANUAL)[1]
    with redis_server(tmp_path) as server, sentinels(tmp_path, server.port, user, count=1) as ports:
        add_user(server)
        login = "sentinel_username=watcher&sentinel_password=OTHER"
        url = f"redis+sentinel://modeshift:PASSWORD@127.0.0.1:{ports[0]}/trips?{login}"
        do_everything(url, tmp_path)
        assert refused(server) == {"info"}


def test_the_documented_user_may_run_each_command_of_the_scripts(tmp_path):
    scripts = "".join(path.read_text() for path in ROOT.glob("service/**/*.lua"))
    commands = {name.lower() for name in re.findall(r"redis\.p?call\('(\w+)'", scripts)}
    assert "xadd" in commands
    with redis_server(tmp_path) as server:
        add_user(server)
        for name, about in server.client.command().items():
            if name in commands:
                arguments = ["modeshift:a"] * (abs(about["arity"]) - 1)
                if name.endswith("store"):
                    arguments[1] = 1  # The number of its keys.
                assert server.client.acl_dryrun("modeshift", name, *arguments) in (b"OK", "OK")
