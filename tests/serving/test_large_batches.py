"""A large batch is written in parts, and still whole or not at all."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from threading import Event

import pytest
import redis

from modeshift import ServiceError
from modeshift.cli import main
from service.store.connection import ModelKeys
from service.store.embedded import embedded_redis

from support.environment import eventually
from support.redis_servers import key
from support.services import ThreadService
from support.trips import unlabelled

CONFIG = {"preset": "paper-onb"}
TRIPS = [
    {"trip_id": f"t{n}", "traveller_id": f"p{n % 9}", "features": {"km": n % 5}, "mode": "walk"}
    for n in range(35)
]


@pytest.fixture
def url(tmp_path, monkeypatch):
    monkeypatch.setattr("service.store.batches.ITEMS_A_CALL", 10)
    with embedded_redis(tmp_path / "store") as url:
        yield url


def interrupt(monkeypatch, script, call, action):
    """Awaits `action` before that call of the script, and any later one."""
    run, calls = ModelKeys.run, count(1)

    async def interrupted(keys, name, *arguments):
        if name == script and next(calls) >= call:
            await action()
        return await run(keys, name, *arguments)

    monkeypatch.setattr(ModelKeys, "run", interrupted)


async def cut_off():
    raise redis.ConnectionError


def test_a_conflict_in_the_last_part_keeps_nothing(url):
    with ThreadService(url, CONFIG) as service:
        client = service.client()
        client.observe([TRIPS[-1] | {"mode": "car"}])
        for call, trips in (
            (client.observe, TRIPS),
            (client.predict_batch, map(unlabelled, TRIPS)),
        ):
            with pytest.raises(ServiceError, match="already labelled") as refusal:
                call(list(trips))
            assert refusal.value.field.startswith("trips.34.")
        assert (client.status()["log_position"], client.status()["pending_trips"]) == (1, 0)
        assert client.shares()["trips"] == 1
        assert not redis.from_url(url).keys(key("batch*"))


def test_a_batch_that_is_cut_off_before_it_is_whole_leaves_nothing(url, monkeypatch):
    with ThreadService(url, CONFIG) as service:
        client, raw = service.client(), redis.from_url(url)
        with monkeypatch.context() as patch:
            interrupt(patch, "send_part", 4, cut_off)
            assert service.http.post("/observe", json={"trips": TRIPS}).status_code == 503
        assert client.status()["log_position"] == client.shares()["trips"] == 0
        for name in raw.keys(key("batch*")):
            assert raw.pexpire(name, 200, lt=True)
            assert raw.pttl(name) > 0
        assert len(client.observe(TRIPS)) == client.shares()["trips"] == 35


@pytest.mark.parametrize("finisher", ["the learner", "an export"])
def test_a_whole_batch_is_finished_without_its_sender(url, monkeypatch, tmp_path, finisher):
    raw = redis.from_url(url)
    with monkeypatch.context() as patch, ThreadService(url, CONFIG, role="api") as service:
        interrupt(patch, "write_part", 2, cut_off)
        assert service.http.post("/observe", json={"trips": TRIPS}).status_code == 503
    assert raw.xlen(key("log")) == 10
    if finisher == "an export":
        assert main(["export", str(tmp_path / "export"), "--redis", url, "--log-only"]) == 0
        assert len((tmp_path / "export").read_text().splitlines()) == 36
    with ThreadService(url, CONFIG) as service:
        eventually(lambda: service.client().status()["labels_seen"] == 35)
        assert service.client().shares()["trips"] == 35
    assert [entry[b"id"].decode() for _, entry in raw.xrange(key("log"))] == [
        trip["trip_id"] for trip in TRIPS
    ]


def test_only_requests_about_its_trips_and_travellers_wait_for_a_batch(url, monkeypatch):
    is_paused, may_go_on, run = Event(), Event(), ModelKeys.run

    async def paused(keys, script, *arguments):
        if script == "send_part" and arguments[2] == 4:
            is_paused.set()
            await asyncio.to_thread(may_go_on.wait, 30)
        return await run(keys, script, *arguments)

    monkeypatch.setattr(ModelKeys, "run", paused)
    with ThreadService(url, CONFIG) as service, ThreadPoolExecutor(3) as pool:
        client = service.client()
        client.predict(**unlabelled(TRIPS[0]))
        batch = pool.submit(service.client().observe, TRIPS)
        assert is_paused.wait(30)
        label = pool.submit(service.client().label, "t0", "walk")
        erasure = pool.submit(service.client().erase, "p1")
        client.predict({"km": 1}, trip_id="other", traveller_id="another")
        assert client.label("other", "car", wait=True) == "accepted"
        assert (label.done(), erasure.done()) == (False, False)
        may_go_on.set()
        assert (label.result(), erasure.result()) == ("duplicate", True)
        batch.exception()  # The erasure may have taken back answers that it was waiting for.
        eventually(lambda: client.status()["rebuild"] is None)
        assert client.shares()["trips"] == client.status()["labels_seen"] == 32
