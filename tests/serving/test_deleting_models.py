"""A deleted model is gone from Redis, from every process and from the disk, and stays gone."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from modeshift import AsyncClient, Client, ServiceError
from modeshift.datasets.city import simulate_city
from service.store.deletion import OpenedKeys
from service.store.embedded import embedded_redis

from support.environment import eventually
from support.redis_servers import key, redis_cluster
from support.services import ThreadService
from support.trips import bodies, unlabelled

TRIPS = bodies(simulate_city(60))
BAYES = {"preset": "paper-onb"}


@pytest.fixture
def url(tmp_path):
    with embedded_redis(tmp_path) as url:
        yield url


def fill(client):
    client.observe(TRIPS[:50])
    client.predict_batch(map(unlabelled, TRIPS[50:]))


def refusal(call, *arguments):
    with pytest.raises(ServiceError) as caught:
        call(*arguments)
    return caught.value.status


def listed(service):
    return service.http.get("/models").json()["models"]


def test_a_deleted_model_leaves_every_process_and_its_name_starts_empty(url):
    with (
        ThreadService(url, BAYES, max_models=2) as one,
        ThreadService(url, BAYES, max_models=2, role="api") as other,
        redis.from_url(url) as store,
    ):
        fill(other.client("leeds"))
        assert refusal(one.client("york").predict, {"km": 1}) == 422
        one.client().delete_model("leeds")
        assert store.keys(key("*", "leeds")) == []
        assert other.client("leeds").predict({"km": 1}).labels_seen == 0
        assert refusal(other.client("leeds").label, TRIPS[55]["trip_id"], "walk") == 404
        assert other.client("leeds").observe(TRIPS[:3])[-1].labels_seen == 2

        Client(f"{other.url}/models/leeds").delete_model()
        assert refusal(one.client("leeds").status) == 404
        assert refusal(one.client("leeds").delete_model) == 404
        one.client("york").predict({"km": 1})
        eventually(lambda: listed(other) == ["default", "york"])  # So a census has passed.
        assert store.keys(key("*", "leeds")) == []
        assert "leeds" not in one.http.get("/metrics").text


def test_a_request_under_way_writes_nothing_and_is_told_why(url):
    with ThreadService(url, BAYES, role="api") as service, ThreadPoolExecutor(1) as thread:
        client = service.client("leeds")
        client.predict({"km": 1})
        held = service.registry.models["leeds"]
        waiting = thread.submit(client.observe, TRIPS)
        eventually(lambda: client.status()["labels_accepted"])
        client.delete_model()
        assert refusal(waiting.result) == 404
        client.predict({"km": 1})

    async def write_late():
        async with redis.asyncio.from_url(url) as store:
            await OpenedKeys(store, "leeds", held.keys.mark).run("count", "unknown")

    assert refusal(asyncio.run, write_late()) == 404


def test_a_deletion_that_was_cut_short_is_finished_at_the_next_start(url):
    with ThreadService(url, BAYES) as service:
        fill(service.client("leeds"))
    with redis.from_url(url) as store:
        store.set("modeshift:deleted:{leeds}", "begun:0a")
        store.delete(key("log", "leeds"))
        with ThreadService(url, BAYES) as service:
            assert refusal(service.client("leeds").status) == 404
            eventually(lambda: store.smembers("modeshift:models") == {b"default"})
            assert store.keys(key("*", "leeds")) == []


def test_only_declared_models_are_served_and_only_the_others_can_be_deleted(url):
    with ThreadService(url, BAYES) as service:
        fill(service.client("typo"))
    config = {**BAYES, "models": {"leeds": BAYES}}
    with ThreadService(url, config, declared_models_only=True) as service:
        assert listed(service) == ["default", "leeds"]
        for name in ("typo", "york"):
            assert refusal(service.client(name).predict, {"km": 1}) == 404
        for name in ("default", "leeds"):
            assert refusal(service.client().delete_model, name) == 409

        async def delete():
            async with AsyncClient(service.url) as client:
                await client.delete_model("typo")

        asyncio.run(delete())
    with redis.from_url(url) as store:
        assert store.smembers("modeshift:models") == {b"default", b"leeds"}
        assert store.keys(key("*", "typo")) == store.keys("*york*") == []


@pytest.mark.slow
def test_a_model_of_many_keys_is_deleted_on_a_cluster(tmp_path):
    with redis_cluster(tmp_path) as nodes, ThreadService(nodes[0].url, BAYES) as service:
        service.client("leeds").predict_batch([{"features": {"km": 1}}] * 2500)
        service.client("leeds").delete_model()
        assert [name for node in nodes for name in node.client.keys(key("*", "leeds"))] == []
        assert service.client("leeds").observe(TRIPS[:1])[0].labels_seen == 0


@pytest.mark.slow
def test_a_deleted_model_leaves_the_disk(start):
    service = start(config=BAYES)
    service.embedded_redis().config_set("rdbcompression", "no")

    def is_on_disk():
        try:
            files = [path for path in service.data_dir.rglob("*") if path.is_file()]
            return any(b"hovercraft" in path.read_bytes() for path in files)
        except FileNotFoundError:  # Replaced while it was being read.
            return True

    service.client("leeds").observe([{"features": {"km": 1}, "mode": "hovercraft"}])
    assert is_on_disk()
    service.client("leeds").delete_model()
    eventually(lambda: not is_on_disk())
