"""Processes that are killed or paused."""

import asyncio
import os
import signal
import sys
import threading
import time

import psutil
import pytest

from ensemble.host.settings import ServiceSettings
from ensemble.host.workers.local import WorkerPool
from modeshift.datasets.city import Change, simulate_city
from service.store.connection import ModelKeys, open_redis
from service.store.lease import Lease, LeaseLost

from support.environment import eventually, run
from support.fault_rig import VICTIMS, assert_learnt_once, persist, replay_with_kills
from support.redis_servers import key, logged, redis_server
from support.trips import QUICK, bodies
from support.upgrade_rig import upgrade_with_kills

pytestmark = pytest.mark.slow

TRIPS = bodies(simulate_city(300, changes=[Change(100, "habits")]))


def test_no_kill_loses_a_label_or_learns_it_twice(tmp_path):
    kills, status = replay_with_kills(tmp_path, rounds=4, seed=1)
    assert {victim for victim, _ in kills} == set(VICTIMS)
    assert status["replacements"] > 0


def test_no_kill_in_a_migration_or_a_rebuild_loses_a_label_or_learns_it_twice(tmp_path):
    kills, labels = upgrade_with_kills(tmp_path, rounds=4, seed=2)
    assert (kills.total(), labels > 5) == (4, True)


def test_a_learner_paused_past_its_lease_cannot_overwrite_its_successor(start, tmp_path):
    config = {**QUICK, "service": {"lease_seconds": 1, "checkpoint_seconds": 0.05}}
    with redis_server(tmp_path / "redis") as redis:
        first = start("--redis", redis.url, config=config)
        first.client().observe(TRIPS[:100])
        second = start("--redis", redis.url, config=config)
        client = second.client()
        assert client.status()["state"] == "following"
        # It is waiting on the log, so it wakes with entries to learn and a snapshot due.
        first.process.send_signal(signal.SIGSTOP)
        client.observe(TRIPS[100:110])
        client.observe(TRIPS[110:])
        assert client.status()["state"] == "learning"
        eventually(lambda: b'"position":300' in redis.client.hget(key("snapshot"), "manifest"))

        def written():
            return [redis.client.hgetall(key(name)) for name in ("snapshot", "parts", "counts")]

        before = written()
        first.process.send_signal(signal.SIGCONT)
        eventually(lambda: first.http.get("/status").json().get("labels_seen") == 300)
        assert written() == before
        assert first.client().status()["state"] == "following"
        assert_learnt_once(redis.url, first.client(), TRIPS, config)


def test_redis_refuses_every_write_of_a_deposed_learner(tmp_path):
    async def depose(url):
        async with open_redis(ServiceSettings(redis=url)) as client:
            keys = ModelKeys(client, "default")
            old = await Lease.acquire(keys, "old", 600, force=False)
            assert await Lease.acquire(keys, "new", 600, force=False) is None
            await client.delete(key("lease"))  # It runs out.
            new = await Lease.acquire(keys, "new", 600, force=False)
            for write in (
                ("renew", 600_000),
                ("progress", 0, ""),
                ("put_part", "piece", "data"),
                ("publish", '["manifest", "signature", []]', "summary", 0, 0, ""),
                ("copy_log", 0, 0),
                ("rebuild", 1, 1, "id", "walk", "{}", "", "", "", ""),
                ("discard_rebuild",),
                ("set_aside",),
            ):
                before = {name: await client.dump(name) for name in await client.keys()}
                with pytest.raises(LeaseLost):
                    await old.write(*write)
                assert {name: await client.dump(name) for name in await client.keys()} == before
                assert await new.write(*write)
            assert await Lease.acquire(keys, "new", 600, force=False)  # Its own is no obstacle.

    with redis_server(tmp_path) as redis:
        asyncio.run(depose(redis.url))


def test_the_embedded_server_has_one_owner_comes_back_and_ends_with_it(start):
    service = start()
    client, store = service.client(), service.embedded_redis()
    client.observe(TRIPS[:40])
    assert store.config_get("appendfsync") == {"appendfsync": "always"}
    assert store.config_get("port") == {"port": "0"}

    second = run("serve", "--port", 0, "--data-dir", service.data_dir)
    assert (second.returncode, second.stderr.count("\n")) == (1, 1)
    assert "in use by another modeshift" in second.stderr

    os.kill(store.info()["process_id"], signal.SIGKILL)
    persist(client.observe, TRIPS[:80])
    assert logged(store) == [(trip["trip_id"], trip["mode"]) for trip in TRIPS[:80]]

    children, socket = service.children(""), (service.data_dir / "socket").readlink()
    assert store.info()["process_id"] in [child.pid for child in children]
    service.kill()
    eventually(lambda: not any(map(is_alive, children)))
    eventually(lambda: not socket.parent.exists())


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def die_once(mark, moment):
    """A large result, from the second worker that is asked for it."""
    task = threading.get_ident()

    def kill_in_mid_delivery():
        while sys._current_frames()[task].f_code.co_name not in ("_send", "func_wrapper"):
            time.sleep(0.0005)
        time.sleep(0.002)
        os.kill(os.getpid(), signal.SIGKILL)

    if not mark.exists():
        mark.touch()
        if moment == "working":
            os.kill(os.getpid(), signal.SIGKILL)
        threading.Thread(target=kill_in_mid_delivery, daemon=True).start()
    return bytes(100 << 20)


@pytest.mark.parametrize("moment", ["working", "delivering"])
def test_a_killed_worker_costs_a_retry(tmp_path, monkeypatch, moment):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with WorkerPool(1) as workers:
        first = workers.submit(os.getpid).result(60)
        assert len(workers.submit(die_once, tmp_path / "mark", moment).result(90)) == 100 << 20
        assert workers.submit(os.getpid).result(60) != first
