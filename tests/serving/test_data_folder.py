"""A data folder from its first label to its backup, for each server of `make test-servers`."""

import pytest
import redis

from modeshift.cli import main
from modeshift.datasets.city import simulate_city
from service.store.embedded import running_redis

from support.environment import eventually, write_config
from support.redis_servers import key
from support.services import ThreadService
from support.trips import QUICK, bodies, opinions

TRIPS = bodies(simulate_city(70))
MARK = "zq-only-hers"


def on_disk(folder):
    try:
        return any(MARK.encode() in path.read_bytes() for path in folder.rglob("appendonly.aof*"))
    except FileNotFoundError:  # Replaced while it was being read.
        return on_disk(folder)


@pytest.mark.slow
def test_an_erasure_leaves_the_disk_and_the_rest_survives_a_restart_and_a_backup(tmp_path):
    folder, restored, file = tmp_path / "data", tmp_path / "restored", tmp_path / "backup.jsonl.gz"
    with ThreadService(None, data_dir=folder) as service:
        store, client = redis.from_url(running_redis(folder)), service.client()
        store.config_set("rdbcompression", "no")  # Or a search of the files could miss the mark.
        client.observe([TRIPS[0] | {"trip_id": MARK, "traveller_id": "ann"}, *TRIPS[1:60]])
        assert on_disk(folder)
        assert client.erase("ann")
        eventually(lambda: not on_disk(folder), 30)
        assert store.exists(key("snapshot"))
        expected = opinions(client, TRIPS[60:])
    options = "--config", str(write_config(tmp_path, QUICK)), "--data-dir"
    assert main(["export", str(file), *options, str(folder)]) == 0
    assert main(["import", str(file), *options, str(restored)]) == 0
    for each in (folder, restored):
        with ThreadService(None, data_dir=each) as service:
            assert service.client().status()["labels_seen"] == 59
            assert opinions(service.client(), TRIPS[60:]) == expected
