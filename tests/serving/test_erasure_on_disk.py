"""An erased traveller leaves the embedded server's files, whatever happens meanwhile."""

import os
import signal

import psutil
import pytest

from support.environment import eventually
from support.redis_servers import key

pytestmark = pytest.mark.slow

NAMES = [f"traveller-{number}" for number in range(30)]


def enrol(service):
    """Returns the keys that the travellers' ids lead to."""
    trips = [{"features": {"km": 1}, "mode": "walk", "traveller_id": name} for name in NAMES]
    service.client().observe(trips)
    store = service.embedded_redis()
    store.config_set("rdbcompression", "no")  # Or a search of the files could miss a key.
    keys = store.keys("*traveller:*") + store.keys("*history:*")
    assert len(keys) == 2 * len(NAMES)
    eventually(lambda: on_disk(service, keys) == keys)
    return keys


def on_disk(service, keys):
    try:
        files = [path for path in service.data_dir.rglob("*") if path.is_file()]
        stored = b"".join(path.read_bytes() for path in files)
    except FileNotFoundError:  # Replaced while it was being read.
        return on_disk(service, keys)
    return [name for name in keys if name in stored]


def slow_down_rewrites(store, seconds):
    store.config_set("rdb-key-save-delay", round(seconds * 1e6 / store.dbsize()))


def rewriting(store):
    return store.info("persistence")["aof_rewrite_in_progress"]


def erase_during_a_rewrite(service, seconds):
    """Returns the process of that rewrite, which is held still until the last erasure is done."""
    store, client = service.embedded_redis(), service.client()
    server = psutil.Process(store.info()["process_id"])
    slow_down_rewrites(store, seconds)
    assert client.erase(NAMES[0])
    eventually(lambda: rewriting(store))
    (rewrite,) = (each for each in server.children() if each.name() != "sh")
    rewrite.suspend()
    try:
        store.config_set("rdb-key-save-delay", 0)  # For the next one only.
        assert all(client.erase(name) for name in NAMES[1:])
    finally:
        rewrite.resume()
    return rewrite


def test_erasures_during_a_rewrite_share_a_later_one(start):
    service = start()
    keys, store = enrol(service), service.embedded_redis()
    before = store.info("persistence")["aof_rewrites"]
    erase_during_a_rewrite(service, 1)
    eventually(lambda: not on_disk(service, keys), 30)
    assert store.info("persistence")["aof_rewrites"] - before <= 5


@pytest.mark.parametrize("victim", ["service", "redis", "rewrite"])
def test_a_kill_before_the_rewrite_ends_only_puts_it_off(start, victim):
    service = start()
    keys, store = enrol(service), service.embedded_redis()
    rewrite = erase_during_a_rewrite(service, 60).pid
    server = store.info()["process_id"]
    if victim == "redis":
        # A rewrite that is killed with its server leaves what it has written so far.
        (service.data_dir / f"temp-rewriteaof-{rewrite}.aof").write_bytes(b"".join(keys))
        os.kill(server, signal.SIGKILL)
    if victim == "service":
        service.kill()
        service = start()
    else:
        os.kill(rewrite, signal.SIGKILL)
    eventually(lambda: not on_disk(service, keys), 30)


def test_sigterm_finishes_the_rewrite_even_for_a_history_that_had_expired(start):
    service = start()
    keys, client = enrol(service), service.client()
    for name in keys:
        service.embedded_redis().pexpire(name, 0)
    assert not any(client.erase(name) for name in NAMES)
    assert service.stop() == 0
    assert not on_disk(service, keys)


def test_what_the_first_release_erased_leaves_the_disk_too(start):
    service = start()
    keys, store = enrol(service), service.embedded_redis()
    eventually(lambda: store.hexists(key("counts"), "rewrites_done"))
    store.pipeline().delete(*keys).hdel(key("counts"), "rewrites_done").execute()
    eventually(lambda: not on_disk(service, keys), 30)
