"""A Redis that refuses writes shows in the probes, the metrics, the answers and the log."""

import asyncio
from contextlib import contextmanager
from pathlib import Path

import pytest
from redis.crc import key_slot
from redis.exceptions import ResponseError

from ensemble.host.settings import ServiceSettings
from service.store.connection import ModelKeys, open_redis
from service.store.health import check_writable

from support.environment import eventually, free_port
from support.redis_servers import THIRDS, key, redis_cluster, redis_server
from support.services import ThreadService

TRIP = {"features": {"km": 2.5, "note": "private-words"}}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with redis_server(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(scope="module")
def served(server):
    with ThreadService(server.url) as service:
        yield service


@contextmanager
def setting(store, name, value):
    before = store.config_get(name)[name]
    store.config_set(name, value)
    try:
        yield
    finally:
        store.config_set(name, before)


def full(store):
    return setting(store, "maxmemory", 1)


def short_of_replicas(store):
    return setting(store, "min-replicas-to-write", 1)


@contextmanager
def read_only(store):
    store.replicaof("127.0.0.1", free_port())
    try:
        yield
    finally:
        store.replicaof("NO", "ONE")


@contextmanager
def failing_disk(store):
    in_the_way = Path(store.config_get("dir")["dir"], "dump.rdb")
    in_the_way.mkdir()
    with setting(store, "save", "3600 1"):
        store.bgsave()
        eventually(lambda: store.info()["rdb_last_bgsave_status"] == "err")
        yield
    in_the_way.rmdir()


def assert_shows(service, cause, model="default"):
    probe = service.http.get("/readyz")
    refusal = service.http.post(f"/models/{model}/predict", json=TRIP)
    for reply in (probe, refusal):
        assert reply.status_code == 503
        assert cause in reply.json()["detail"]
        assert "Retry-After" in reply.headers
    assert service.http.head("/readyz").status_code == 503
    assert service.http.get("/healthz").is_success
    assert service.http.get("/status").is_success
    metrics = service.http.get("/metrics").text
    assert "modeshift_redis_up 0.0" in metrics
    assert "modeshift_serving_lag_labels{" in metrics  # What can be read is still given.


def assert_recovers(service, model="default"):
    service.until_ready()
    assert "modeshift_redis_up 1.0" in service.http.get("/metrics").text
    client = service.client(model)
    learnt = client.status()["labels_seen"]
    client.label(client.predict(TRIP["features"]).trip_id, "walk", wait=True)
    assert client.status()["labels_seen"] == learnt + 1


@pytest.mark.parametrize(
    ("outage", "cause"),
    [
        (full, "Redis is full"),
        (read_only, "read-only replica"),
        (short_of_replicas, "too few replicas"),
        (failing_disk, "cannot write to its disk"),
    ],
)
def test_a_refusal_of_writes_shows_and_passes(server, served, caplog, outage, cause):
    with outage(server.client):
        assert_shows(served, cause)
    assert sum(cause in message for message in caplog.messages) == 1
    assert_recovers(served)


@pytest.mark.slow
def test_a_silent_redis_fails_the_probe(server, served):
    server.client.client_pause(30_000, all=False)
    try:
        assert "too slow to answer" in served.http.get("/readyz").json()["detail"]
    finally:
        server.client.client_unpause()
    assert_recovers(served)


@pytest.mark.slow
def test_one_node_of_a_cluster_that_refuses_writes_shows_and_a_moving_slot_does_not(tmp_path):
    def node_of(model):
        return next(n for n, slots in enumerate(THIRDS) if key_slot(model.encode()) in slots)

    model = next(name for name in "abcdefg" if node_of(name) != node_of("default"))
    with redis_cluster(tmp_path) as nodes, ThreadService(nodes[0].url) as service:
        service.client(model).predict(TRIP["features"])
        for outage, cause in ((full, "is full"), (short_of_replicas, "too few replicas")):
            with outage(nodes[node_of(model)].client):
                assert_shows(service, cause, model)
            assert_recovers(service, model)

        source, target = nodes[node_of(model)].client, nodes[node_of("default")].client
        slot = key_slot(model.encode())
        target.cluster("setslot", slot, "importing", source.cluster("myid"))
        source.cluster("setslot", slot, "migrating", target.cluster("myid"))
        assert service.http.post(f"/models/{model}/predict", json=TRIP).status_code == 503
        assert service.http.get("/readyz").is_success  # Or a move would stop every other model.


def test_a_probe_is_one_command_and_writes_nothing(tmp_path):
    async def probe():
        async with open_redis(ServiceSettings(redis=server.url)) as client:
            server.client.config_resetstat()
            written = server.client.info()["aof_current_size"]
            await check_writable([ModelKeys(client, name) for name in "abc"])
            assert server.client.info()["aof_current_size"] == written

    with redis_server(tmp_path / "redis") as server:
        asyncio.run(probe())
        assert server.client.info("commandstats")["cmdstat_eval"]["calls"] == 1


def test_what_redis_quotes_is_never_passed_on(server, caplog):
    async def fail():
        async with open_redis(ServiceSettings(redis=server.url)) as client:
            await client.execute_command("NO-SUCH-COMMAND", "private-words")

    with pytest.raises(ResponseError, match="private-words"):
        server.client.execute_command("NO-SUCH-COMMAND", "private-words")
    with pytest.raises(ResponseError) as refusal:
        asyncio.run(fail())
    assert "Redis refused a command (ERR)" in caplog.text
    assert "private-words" not in f"{refusal.value} {refusal.value!r} {caplog.text}"


@pytest.mark.parametrize("path", ["/healthz", "/readyz"])
def test_head_answers_as_get_does(served, path):
    got, head = served.http.get(path), served.http.head(path)
    assert (head.status_code, head.content) == (200, b"")
    assert head.headers["Content-Length"] == got.headers["Content-Length"]


@pytest.mark.parametrize("keys", [[], ["a" * 20]])
def test_with_keys_the_probe_names_no_model(tmp_path, keys):
    with redis_server(tmp_path / "redis") as server:
        server.client.sadd("modeshift:models", "leeds")
        server.client.set(key("counts", "leeds"), "not a hash, so the model never loads")
        with ThreadService(server.url, admin_keys=keys, ready=False) as service:
            eventually(lambda: not service.registry.models["default"].not_ready)
            probe = service.http.get("/readyz")
    assert probe.status_code == 503
    assert ("leeds" in probe.text) == (not keys)
