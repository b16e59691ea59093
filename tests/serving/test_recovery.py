"""What a service makes of a store that is damaged, foreign, trimmed or full."""

import json
import pickle
import shutil
from hashlib import sha256
from pathlib import Path

import pytest
import redis

from modeshift import Event, ServiceError
from modeshift.cli import main
from modeshift.datasets.city import Change, simulate_city
from service.store import snapshots
from service.store.connection import FORMAT
from service.store.embedded import embedded_redis

from support.environment import eventually
from support.fault_rig import persist
from support.redis_servers import key, logged
from support.result_types import typed
from support.services import ThreadService
from support.trips import QUICK, answers, bodies, opinions

TRIPS = bodies(simulate_city(700, changes=[Change(100, "habits")]))
LEARNT, PROBES = TRIPS[:200], TRIPS[-20:]
SMALL_CACHE = {**QUICK, "ensemble": {**QUICK["ensemble"], "cache_trips": 130}}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A data folder, and what the service that left it answered last."""
    folder = tmp_path_factory.mktemp("original")
    with embedded_redis(folder) as url, ThreadService(url) as service:
        service.client().observe(LEARNT)
        return folder, opinions(service.client(), PROBES), service.client().status()


@pytest.fixture
def url(original, tmp_path):
    with embedded_redis(shutil.copytree(original[0], tmp_path / "copy")) as url:
        yield url


@pytest.fixture
def store(url):
    with redis.from_url(url) as store:
        yield store


def events(client, kind):
    return [
        event for event in typed(list[Event], client.drift(limit=1000)) if event["type"] == kind
    ]


def manifest(store):
    return json.loads(store.hget(key("snapshot"), "manifest"))


def root_piece(store):
    return f"{next(iter(manifest(store)['parts']['root']))}:0"


def rebuild(service, *reasons):
    """Lets a held rebuild finish, once the probes have said why it is under way."""
    client = service.client()
    eventually(lambda: "rebuilding" in client.status()["state"])
    probe, status = service.http.get("/readyz"), client.status()
    assert (probe.status_code, status["ready"]) == (503, False)
    for reason in reasons:
        assert reason in probe.json()["detail"]
        assert reason in status["state"]
    service.release_fits()
    service.until_ready()
    (event,) = events(client, "rebuild")
    return event


def change_a_part(store, patch):
    store.hset(key("parts"), root_piece(store), b"noise")


def lose_a_part(store, patch):
    store.hdel(key("parts"), root_piece(store))


def edit_the_manifest(store, patch):
    store.hset(key("snapshot"), "manifest", json.dumps({**manifest(store), "position": 1}))


def change_the_secret(store, patch):
    return {"secret": "another secret altogether"}


def upgrade_river(store, patch):
    versions = {**snapshots.library_versions(), "river": "99"}
    patch.setattr(snapshots, "library_versions", lambda: versions)


@pytest.mark.parametrize(
    ("harm", "reason"),
    [
        (change_a_part, "a part has changed"),
        pytest.param(lose_a_part, "a part is missing", marks=pytest.mark.slow),
        pytest.param(edit_the_manifest, "is damaged", marks=pytest.mark.slow),
        pytest.param(change_the_secret, "another MODESHIFT_SECRET", marks=pytest.mark.slow),
        pytest.param(upgrade_river, "made with river", marks=pytest.mark.slow),
    ],
)
def test_an_unusable_snapshot_is_set_aside_and_rebuilt(
    original, url, store, monkeypatch, harm, reason
):
    settings = harm(store, monkeypatch) or {}
    unusable = store.hgetall(key("snapshot"))
    with ThreadService(url, hold_fits=True, ready=False, **settings) as service:
        assert rebuild(service, reason)["exact"]
        assert opinions(service.client(), PROBES) == original[1]
        assert service.client().status()["scores"] == original[2]["scores"]
    assert store.hgetall(key("set-aside:snapshot")) == unusable
    assert manifest(store)["position"] == len(LEARNT)


@pytest.mark.slow
def test_another_configuration_is_learnt_from_the_log(url):
    members = [*QUICK["ensemble"]["members"], {"name": "new", "learner": "hat"}]
    config = {**QUICK, "ensemble": {"members": members}}
    with ThreadService(url, config) as service:
        eventually(lambda: not service.client().status()["interim"])
        assert "another configuration" in events(service.client(), "rebuild")[0]["cause"]
        newcomer = service.client().status()["members"][-1]
        assert (newcomer["name"], newcomer["trained_on"]) == ("new", len(LEARNT))


def test_the_log_is_trimmed_up_to_a_snapshot_and_still_gives_a_warm_start(url, store):
    store.flushall()
    with ThreadService(url, SMALL_CACHE, log_retention=1, checkpoint_seconds=3600) as service:
        service.client().observe(LEARNT)
        before = service.client().status()
    assert logged(store) == [(trip["trip_id"], trip["mode"]) for trip in LEARNT[65:]]
    lose_a_part(store, None)
    with ThreadService(url, SMALL_CACHE, hold_fits=True, ready=False) as service:
        assert not rebuild(service, "warm start")["exact"]
        after = service.client().status()
        for kept in ("labels_seen", "scores", "features", "modes"):
            assert after[kept] == before[kept]
        assert service.client().observe(TRIPS[200:201])[0].labels_seen == 200


class Planted:
    def __init__(self, witness):
        self.witness = witness

    def __reduce__(self):
        return Path.touch, (self.witness,)


@pytest.mark.parametrize("in_manifest", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_planted_pickle_is_never_loaded(url, store, tmp_path, in_manifest):
    witness = tmp_path / "loaded"
    planted = pickle.dumps(Planted(witness))
    if in_manifest:
        forged = manifest(store)
        forged["parts"]["root"] = {sha256(planted).hexdigest(): 1}
        store.hset(key("snapshot"), "manifest", json.dumps(forged))
    store.hset(key("parts"), root_piece(store), planted)
    with ThreadService(url, role="api", ready=False) as replica:
        eventually(lambda: "damaged" in replica.client().status()["state"])
        with ThreadService(url, role="learner"):
            replica.until_ready()
    assert not witness.exists()
    pickle.loads(planted)
    assert witness.exists()


@pytest.mark.parametrize("command", [["serve", "--port", "0"], ["export"]])
def test_a_newer_format_is_refused_untouched(url, store, capsys, monkeypatch, command):
    monkeypatch.setattr("modeshift.cli.serve.start_logging", lambda: None)
    store.set("modeshift:format", FORMAT + 1)
    writes = store.info()["rdb_changes_since_last_save"]
    assert main([*command, "--redis", url]) == 1
    assert f"format {FORMAT + 1}" in capsys.readouterr().err
    assert store.info()["rdb_changes_since_last_save"] == writes


@pytest.mark.slow
def test_a_standby_does_not_take_over_a_newer_format(url, store):
    store.set(key("lease"), "held by a newer version")
    with ThreadService(url) as standby:
        store.set("modeshift:format", FORMAT + 1)
        eventually(lambda: f"format {FORMAT + 1}" in standby.client().status()["state"])
        store.delete(key("lease"))
    assert not store.exists(key("lease"), key("set-aside:snapshot"))


@pytest.mark.slow
def test_frozen_parts_are_written_once_and_in_pieces(url, store, monkeypatch):
    store.flushall()
    monkeypatch.setattr(snapshots, "_PIECE_BYTES", 2000)
    written, write = [], snapshots.Lease.write

    async def noting(lease, script, *arguments):
        written.extend(arguments[:1] if script == "put_part" else ())
        return await write(lease, script, *arguments)

    monkeypatch.setattr(snapshots.Lease, "write", noting)
    frozen = []
    for stop in (600, 601, 602):  # Each start loads the pieces, and each stop takes a snapshot.
        with ThreadService(url) as service:
            service.client().observe(TRIPS[:stop])
            assert not events(service.client(), "rebuild")
        parts = manifest(store)["parts"]
        frozen.append(parts["models"] | parts["trips"])
    assert parts["models"]
    assert max(frozen[0].values()) > 1
    assert frozen[0].keys() & frozen[-1].keys() >= parts["trips"].keys()
    assert len(written) == len(set(written))
    sizes = manifest(store)["bytes"].values()
    assert store.hlen(key("parts")) == sum(-(-size // 2000) for size in sizes)


@pytest.mark.slow
def test_a_model_that_cannot_be_saved_goes_on_learning(url, store, monkeypatch, caplog):
    def too_deep(*arguments):
        raise RecursionError

    monkeypatch.setattr(snapshots, "pack", too_deep)
    with ThreadService(url, checkpoint_seconds=0.01) as service:
        service.client().observe(TRIPS[200:201])
        eventually(lambda: "could not be saved" in caplog.text)
        assert service.client().observe(TRIPS[201:202])[0].labels_seen == 201
        assert service.client().status()["ready"]
    assert "failed" not in caplog.text


@pytest.mark.slow
def test_after_a_failover_that_loses_labels_the_model_follows_the_log(original, url, store):
    earlier = {name: store.dump(name) for name in store.keys()}  # noqa: SIM118
    with ThreadService(url, checkpoint_seconds=3600) as service:
        client = service.client()
        client.observe(TRIPS[200:210])
        with store.pipeline() as failover:  # The lease had reached the replica; the labels had not.
            for name in {*store.keys()} - {key("fence").encode(), key("lease").encode()}:
                failover.delete(name)
            for name, value in earlier.items():
                if name != key("fence").encode():
                    failover.restore(name, 0, value)
            failover.execute()
        given = service.client(retries=5).observe(TRIPS[300:320])
    store.flushall()
    with ThreadService(url) as undisturbed:
        assert (
            answers(given) == answers(undisturbed.client().observe(LEARNT + TRIPS[300:320]))[200:]
        )


@pytest.mark.slow
def test_a_gap_in_the_log_is_reported_and_repeats_nothing(url, store):
    with ThreadService(url, role="api") as replica:
        for trip in TRIPS[200:205]:
            replica.client().label(replica.client().predict(trip["features"]).trip_id, trip["mode"])
    store.xdel(key("log"), "201-0", "202-0")
    with ThreadService(url) as service:
        assert "lost 2 log entries" in events(service.client(), "skipped")[0]["cause"]
        status = service.client().status()
        assert (status["labels_seen"], status["members"][-1]["trained_on"]) == (205, 203)


@pytest.mark.slow
def test_an_emptied_redis_gives_a_new_model(url, store):
    with ThreadService(url, role="api") as replica, ThreadService(url, role="learner"):
        store.flushall()
        eventually(lambda: replica.client().status()["labels_seen"] == 0)
        assert [p.labels_seen for p in replica.client().observe(TRIPS[:2])] == [0, 1]
        eventually(lambda: store.sismember("modeshift:models", "default"))


def test_a_replica_that_is_ahead_of_the_learner_still_waits_for_its_answers(url, store):
    def refusal(service):
        with pytest.raises(ServiceError) as caught:
            service.client().observe(LEARNT[:40])
        return caught.value.status

    store.flushall()
    with ThreadService(url, role="api", wait_seconds=0.1) as first:
        assert refusal(first) == 503
    # With no snapshot to load, it fits a model of its own on the whole log.
    with ThreadService(url, role="api", wait_seconds=0.1) as replica:
        assert replica.client().status()["labels_seen"] == 40
        assert refusal(replica) == 503
        with ThreadService(url, role="learner"):
            given = persist(replica.client().observe, LEARNT[:40])
    assert [prediction.labels_seen for prediction in given] == list(range(40))


def test_a_full_redis_and_a_slow_learner_say_when_to_retry(url, store):
    def refusal(call, *arguments):
        with pytest.raises(ServiceError) as caught:
            call(*arguments)
        assert caught.value.retry_after
        return caught.value.status

    with ThreadService(url, role="api", max_backlog=2) as replica:
        client = replica.client()
        trip_ids = [client.predict({}).trip_id for _ in range(3)]

        store.config_set("maxmemory", 1)
        assert refusal(client.predict, {}) == 503
        assert refusal(client.label, trip_ids[0], "walk") == 503
        assert refusal(client.observe, TRIPS[200:]) == 503
        assert client.status()["labels_accepted"] == 200
        store.config_set("maxmemory", 0)

        assert [client.label(trip_id, "walk") for trip_id in trip_ids[:2]] == ["accepted"] * 2
        assert refusal(client.label, trip_ids[2], "walk") == 429
        assert refusal(client.observe, TRIPS[200:]) == 429

        store.config_set("maxmemory", 1)  # A learner must still start, learn and publish.
        with ThreadService(url, role="learner", ready=False):
            eventually(lambda: client.status()["labels_seen"] == 202)
        store.config_set("maxmemory", 0)
        assert client.label(trip_ids[2], "walk") == "accepted"
