"""An upgrade or a change of configuration lets no cold model answer, and ends in the exact one."""

import asyncio
import json
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from ensemble.host.versions import engine_digest
from modeshift import Ensemble
from modeshift.cli import main
from modeshift.datasets.city import simulate_city
from service.models import interim, rebuilder
from service.store import snapshots
from service.store.embedded import embedded_redis

from support.environment import ROOT, eventually, write_config
from support.redis_servers import key
from support.services import ThreadService
from support.trips import OFTEN, bodies, in_process, opinions, unlabelled

TRIPS = [trip | {"traveller_id": None} for trip in bodies(simulate_city(760))]
LEARNT, LATER, PROBES = TRIPS[:600], TRIPS[600:660], TRIPS[660:]
TREE = {"name": "tree", "learner": "tree", "strategy": {**OFTEN, "train_on": "cache"}}
BAYES = {"name": "bayes", "learner": "online-naive-bayes"}
OLD = {"ensemble": {"lag": 5, "members": [TREE, BAYES]}}
NEW = {"ensemble": {"lag": 5, "members": [{"name": "hat", "learner": "hat"}]}}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    with embedded_redis(folder) as url, ThreadService(url, OLD) as service:
        service.client().observe(LEARNT)
        return folder, opinions(service.client(), PROBES), service.client().status()


@pytest.fixture
def url(original, tmp_path):
    with embedded_redis(shutil.copytree(original[0], tmp_path / "copy")) as url:
        yield url


@pytest.fixture
def held(monkeypatch):
    """Rebuilds stand still until this list is emptied."""
    holding, drive = [True], rebuilder.drive

    async def when_released(steps):
        while holding:  # noqa: ASYNC110 (it is released from another thread)
            await asyncio.sleep(0.01)
        return await drive(steps)

    monkeypatch.setattr(rebuilder, "drive", when_released)
    yield holding
    holding.clear()


def upgrade(patch):
    versions = {**snapshots.library_versions(), "river": "99"}
    patch.setattr(snapshots, "library_versions", lambda: versions)
    patch.setattr(interim, "LEARNT", (100, 10**6))


def undisturbed(config):
    model = Ensemble(config)
    in_process(model, LEARNT + LATER)
    return opinions(model, PROBES)


def names(client):
    return [member["name"] for member in client.status()["members"]]


def until_rebuilt(client):
    eventually(lambda: not client.status()["interim"])


def test_the_old_model_serves_and_learns_until_the_new_one_has_caught_up(original, url, held):
    short_log = {"log_retention": 1, "checkpoint_seconds": 0.01}
    with ThreadService(url, NEW, **short_log) as service:
        assert opinions(service.client(), PROBES) == original[1]
        service.client().observe(LATER[:30])
    with ThreadService(url, NEW, **short_log) as service:
        client = service.client()
        assert client.observe(LATER[30:])[-1].labels_seen == 659
        before = client.status()
        assert (before["ready"], before["interim"]) == (True, True)
        assert before["rebuild"] == {"position": 0, "of": 660}
        assert opinions(client, PROBES) == undisturbed(OLD)
        held.clear()
        until_rebuilt(client)
        assert opinions(client, PROBES) == undisturbed(NEW)
        assert (names(client), client.status()["scores"]) == (["hat"], before["scores"])
    with redis.from_url(url) as store:
        assert not store.exists(key("set-aside:snapshot"))


def test_going_back_to_the_old_configuration_needs_no_rebuild(original, url, held):
    with ThreadService(url, NEW) as service:
        service.client().observe(LATER)
    with ThreadService(url, OLD) as service:
        assert service.client().status()["rebuild"] is None


def test_after_an_upgrade_an_interim_model_serves_until_the_exact_one_is_rebuilt(
    original, url, held, monkeypatch
):
    upgrade(monkeypatch)
    with ThreadService(url, OLD) as service:
        status = service.client().status()
        assert status["interim"]
        assert status["scores"] == original[2]["scores"]
        tree, bayes = status["members"]
        assert (tree["trained_on"] > 500, bayes["trained_on"]) == (True, 100)
        assert not tree["failures"]
        answers = opinions(service.client(), PROBES)
    with ThreadService(url, OLD) as service:  # It was stored, and is not fitted again.
        client = service.client()
        assert opinions(client, PROBES) == answers
        client.label(LEARNT[50]["trip_id"], "ferry", correct=True)
        client.label(LEARNT[50]["trip_id"], LEARNT[50]["mode"], correct=True, wait=True)
        assert client.status()["scores"] == original[2]["scores"]


def test_the_rebuilt_model_is_the_one_that_was_never_upgraded(url, held, monkeypatch):
    upgrade(monkeypatch)
    with ThreadService(url, OLD) as service:
        client = service.client()
        client.observe(LATER)
        held.clear()
        until_rebuilt(client)
        assert opinions(client, PROBES) == undisturbed(OLD)
        (event,) = (event for event in client.drift(limit=1000) if event["type"] == "rebuild")
        assert ("river" in event["cause"], event["exact"]) == (True, True)
        assert client.status()["scores"]["trips"] == 660


def test_a_retraction_during_the_rebuild_is_carried_out_after_it(url, held):
    with ThreadService(url, NEW) as service:
        client = service.client()
        client.observe([trip | {"source": "bad"} for trip in PROBES[:20]] + LATER)
        assert client.retract(source="bad")["retracted"] == 20
        held.clear()
        eventually(lambda: client.status()["rebuild"] is None)
        assert opinions(client, PROBES) == undisturbed(NEW)


def test_a_new_replica_is_ready_beside_a_learner_of_another_version(url, monkeypatch):
    with redis.from_url(url) as store:
        store.set(key("lease"), "held by the other version")
        upgrade(monkeypatch)
        with ThreadService(url, OLD, role="api") as replica:
            assert replica.client().status()["interim"]
            assert replica.client().predict(PROBES[0]["features"]).labels_seen == 600
            store.delete(key("lease"))
            with ThreadService(url, OLD, role="learner"):
                replica.client().observe(LATER)
                until_rebuilt(replica.client())
                assert opinions(replica.client(), PROBES) == undisturbed(OLD)


@pytest.mark.slow
def test_a_change_of_preset_gives_no_failed_request(start, tmp_path):
    service = start(config={"preset": "paper-onb"})
    client, stop = service.client(), []
    client.observe(LEARNT)

    def keep_asking():
        number = 0
        while not stop:
            number += 1
            trip = LATER[number % len(LATER)] | {"trip_id": f"n{number}"}
            assert client.predict(**unlabelled(trip)).labels_seen >= len(LEARNT)
            client.label(trip["trip_id"], trip["mode"])
        return number

    path = service.process.args[service.process.args.index("--config") + 1]
    with ThreadPoolExecutor(1) as thread:
        asking = thread.submit(keep_asking)
        try:
            shutil.copy(write_config(tmp_path, {"preset": "no-such-preset"}), path)
            service.process.send_signal(signal.SIGHUP)
            eventually(lambda: "no-such-preset" in service.log.read_text())
            shutil.copy(write_config(tmp_path, {"preset": "paper-hat"}), path)
            service.process.send_signal(signal.SIGHUP)
            eventually(lambda: names(client) == ["hat"])
        finally:
            stop.append(True)
    labels = len(LEARNT) + asking.result()
    eventually(lambda: client.status()["members"][0]["trained_on"] == labels)
    manifest = json.loads(service.embedded_redis().hget(key("snapshot"), "manifest"))
    assert manifest["position"] >= len(LEARNT)


def test_only_a_change_to_what_the_engine_runs_sets_a_snapshot_aside(tmp_path):
    for package in ("ensemble", "drift"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.pyc"))
    before = engine_digest(tmp_path)

    def edit(name, old, new):
        text = (tmp_path / name).read_text()
        assert old in text
        (tmp_path / name).write_text(text.replace(old, new))

    edit("ensemble/model/engine.py", "Changes nothing.", "It changes nothing.")
    edit("ensemble/members/votes.py", "VOTE_DECIMALS = 6", "VOTE_DECIMALS = (\n6  # Six.\n)")
    edit("ensemble/scores/results.py", "Trips that took the mode.", "Its trips.")
    edit("ensemble/model/presets.py", '"max_bin": 63', '"max_bin": 31')
    assert engine_digest(tmp_path) == before
    edit("drift/concept.py", "BLOCK = ", "BLOCK = 1 + ")
    assert engine_digest(tmp_path) != before


@pytest.mark.parametrize("module", ["ensemble/new/stage.py", "drift/new.py"])
def test_code_counts_although_nothing_imports_it(tmp_path, module):
    path = tmp_path / module
    path.parent.mkdir(parents=True)
    path.write_text("RATE = 1")
    before = engine_digest(tmp_path)
    path.with_name(f"._{path.name}").write_bytes(b"\0")
    assert engine_digest(tmp_path) == before
    path.write_text("RATE = 2")
    assert engine_digest(tmp_path) != before


def test_a_backup_is_not_imported_to_a_challenger(url, tmp_path, capsys):
    config = write_config(tmp_path, {"models": {"trial": {"follows": "default"}}})
    options = str(tmp_path / "backup.jsonl"), "--redis", url, "--config", str(config)
    assert main(["export", *options]) == 0
    assert main(["import", *options, "--model", "trial"]) == 2
    assert "is a challenger" in capsys.readouterr().err
