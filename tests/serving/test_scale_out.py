"""Replicas, Redis Cluster and Dask."""

import json
import os
import random
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from modeshift import Ensemble
from modeshift.cli import main
from modeshift.datasets.city import Change, simulate_city

from support.environment import background, eventually
from support.fault_rig import assert_learnt_once, persist
from support.redis_servers import redis_cluster, redis_server
from support.services import ThreadService
from support.trips import QUICK, answers, bodies, in_process, unlabelled

pytestmark = pytest.mark.slow

TRIPS = bodies(simulate_city(384, changes=[Change(100, "habits")]))
CITIES = ("bern", "delft", "leeds", "lyon", "porto")


def test_32_clients_over_two_replicas_have_each_label_learnt_once(start, tmp_path):
    with redis_server(tmp_path / "redis") as redis:
        start("--redis", redis.url, "--role", "learner")
        replicas = [start("--redis", redis.url, "--role", "api").client() for _ in range(2)]
        replicas[0].observe(TRIPS[:64])
        eventually(lambda: all(each.status()["labels_seen"] == 64 for each in replicas))
        late = TRIPS[64:]

        def predict(number):
            for trip in late[number::32]:
                replicas[number % 2].predict(**unlabelled(trip))

        def label(number):
            """Its own trips and its neighbour's, shuffled, so two clients race for each."""
            chance = random.Random(number)
            trips = late[number::32] + late[(number + 1) % 32 :: 32]
            chance.shuffle(trips)
            return [chance.choice(replicas).label(t["trip_id"], t["mode"]) for t in trips]

        with ThreadPoolExecutor(32) as clients:
            list(clients.map(predict, range(32)))
            outcomes = Counter(word for words in clients.map(label, range(32)) for word in words)
        assert outcomes == {"accepted": len(late), "duplicate": len(late)}
        status = assert_learnt_once(redis.url, replicas[0], TRIPS, QUICK)
        eventually(lambda: replicas[1].status() == replicas[0].status())
        assert (status["labels_duplicate"], status["pending_trips"]) == (len(late), 0)


def test_models_spread_over_a_cluster_and_its_leaders(start, tmp_path, capsysbinary):
    expected = in_process(Ensemble(QUICK), TRIPS[:120])
    config = {**QUICK, "service": {"lease_seconds": 2}}
    with redis_cluster(tmp_path) as nodes:
        roles = ("learner", "learner", "api")
        *leaders, api = (
            start("--redis", node.url, "--role", role, config=config)
            for node, role in zip(nodes, roles, strict=True)
        )

        def learnt_by(leader):
            states = {
                name: leader.http.get(f"/models/{name}/status").json().get("state")
                for name in (*CITIES, "default")
            }
            return {name for name, state in states.items() if state == "learning"}

        def observe(first, last):
            for city in CITIES:
                given = persist(api.client(city).observe, TRIPS[first:last])
                assert answers(given) == expected[first:last]

        observe(0, 40)
        eventually(lambda: [len(learnt_by(leader)) for leader in leaders] == [3, 3])
        assert not learnt_by(leaders[0]) & learnt_by(leaders[1])
        assert all(node.client.keys("*:log") for node in nodes)

        leaders[0].kill()
        observe(40, 80)
        eventually(lambda: len(learnt_by(leaders[1])) == 6)

        nodes[1].kill()
        nodes[1].start()
        observe(80, 120)
        client = api.client("leeds")
        assert client.label(client.predict({}).trip_id, "walk", wait=True) == "accepted"
        assert main(["export", "--log-only", "--redis", nodes[0].url, "--model", "leeds"]) == 0
        assert len(capsysbinary.readouterr().out.splitlines()) == 1 + 121


def test_a_redis_that_evicts_or_forgets_is_warned_of(tmp_path, caplog):
    options = "--appendonly", "no", "--maxmemory-policy", "allkeys-lru"
    with redis_server(tmp_path, *options) as redis, ThreadService(redis.url):
        assert "set maxmemory-policy noeviction" in caplog.text
        assert "set appendonly yes" in caplog.text


@pytest.fixture
def dask(tmp_path):
    """A scheduler and two workers: a client of theirs, and the workers' processes."""
    from distributed import Client

    # The scheduler picks its own port, and names it in this file only once it has started.
    address_file = tmp_path / "scheduler.json"
    command = Path(sys.executable).with_name("dask")
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    local += "--scheduler-file", address_file
    with ExitStack() as stack:

        def launch(*arguments):
            quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
            return stack.enter_context(background(command, *arguments, *local, **quiet))

        scheduler = launch("scheduler", "--port", 0)
        workers = [launch("worker", "--no-nanny", "--nthreads", 1) for _ in range(2)]
        eventually(lambda: address_file.exists() and address_file.stat().st_size)
        client = Client(scheduler_file=str(address_file), timeout=60, set_as_default=False)
        stack.enter_context(client)
        client.wait_for_workers(2, timeout=60)
        yield client, scheduler, workers


def kill_a_busy_worker(client, workers):
    pids = client.run(os.getpid)
    busy = eventually(lambda: [worker for worker, tasks in client.processing().items() if tasks])
    next(worker for worker in workers if worker.pid == pids[busy[0]]).kill()


def test_fits_run_on_dask_and_outlast_a_worker_and_the_scheduler(start, dask):
    client, scheduler, workers = dask
    service = start("--dask", client.scheduler.address)
    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(service.client().observe, TRIPS[:200])
        kill_a_busy_worker(client, workers)
        given = sending.result()
    assert not service.children("LokyProcess")

    client.close()
    scheduler.kill()
    given += service.client().observe(TRIPS[200:])
    assert "running it here" in service.log.read_text()
    assert answers(given) == in_process(Ensemble(QUICK), TRIPS)


def test_the_paper_study_runs_on_dask(dask, city_files, tmp_path, capsys, caplog):
    client, _, workers = dask
    survey, config = city_files

    def study(folder, *options):
        command = ["study", "paper", survey, "--config", config, "--limit", 200, "--json"]
        command += ["--presets", "paper-ds-online", "--work-dir", tmp_path / folder, *options]
        assert main(list(map(str, command))) == 0
        (result,) = json.loads(capsys.readouterr().out)["results"]
        return {**result, "seconds": None}

    with ThreadPoolExecutor(1) as thread:
        killing = thread.submit(kill_a_busy_worker, client, workers)
        remote = study("remote", "--dask", client.scheduler.address)
        killing.result()
    assert "running it here" not in caplog.text
    assert remote == study("local", "--jobs", 1)
