"""Redis Cluster moves a model, and the keys that all models share, to another node."""

import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from redis.crc import key_slot

from modeshift.datasets.city import simulate_city

from support.environment import eventually, program
from support.fault_rig import assert_learnt_once, persist
from support.redis_servers import SLOTS, key, redis_cluster, redis_server
from support.services import ThreadService
from support.trips import QUICK, bodies, unlabelled

pytestmark = pytest.mark.slow

TRIPS = bodies(simulate_city(60))
NAMES = (key("log"), "modeshift:format", "modeshift:models", "modeshift:learners")
OURS = {key_slot(name.encode()) for name in NAMES}


@pytest.fixture
def cluster(tmp_path):
    """Two nodes, of which the first has all our keys, and a learner and a replica on them."""
    # A reshard takes a node's lowest slots, and a node that loses its last becomes a replica.
    slots = [OURS | {SLOTS - 1}, {SLOTS - 2}, set(range(SLOTS - 2)) - OURS]
    with ExitStack() as stack:
        source, target, other = stack.enter_context(redis_cluster(tmp_path, slots))
        learner = stack.enter_context(ThreadService(other.url, role="learner"))
        api = stack.enter_context(ThreadService(other.url, role="api"))
        yield source, target, learner, api


def node_id(node):
    return node.client.cluster("myid").decode()


def assert_whole(node, client, acknowledged, folder):
    with redis_server(folder / "copy") as copy:
        for name in map(key, ("log", "counts")):
            copy.client.restore(name, 0, node.client.dump(name))
        assert_learnt_once(copy.url, client, acknowledged, QUICK)


def test_a_reshard_under_load_loses_no_label_and_doubles_none(cluster, tmp_path):
    source, target, _, api = cluster
    client, done, sent = api.client(), threading.Event(), {"batches": [], "pairs": []}
    # They make the move last, and each must be there for its label afterwards.
    waiting = bodies(simulate_city(150, seed=3), "waiting-")
    for trip in waiting:
        client.predict(**unlabelled(trip))

    def send(kind, seed):
        stream = simulate_city(10**9, seed=seed)
        while not done.wait(0.005):
            (trip,) = bodies([next(stream)], f"{kind}-{seed}-")
            if kind == "batches":
                persist(client.observe, [trip])
            else:
                persist(client.predict, **unlabelled(trip))
                persist(client.label, trip["trip_id"], trip["mode"])
            sent[kind].append(trip)

    def until_all_get_through():
        goal = {kind: len(trips) + 5 for kind, trips in sent.items()}
        eventually(
            lambda: (
                any(sender.done() for sender in senders)
                or all(len(sent[kind]) >= goal[kind] for kind in sent)
            )
        )

    with ThreadPoolExecutor(4) as threads:
        senders = [threads.submit(send, kind, seed) for kind in sent for seed in (1, 2)]
        try:
            for giver, taker in ((source, target), (target, source)):
                until_all_get_through()
                command = [program("redis-cli"), "--cluster", "reshard", f"127.0.0.1:{giver.port}"]
                command += ["--cluster-from", node_id(giver), "--cluster-to", node_id(taker)]
                command += ["--cluster-slots", str(len(OURS)), "--cluster-pipeline", "1"]
                moved = subprocess.run([*command, "--cluster-yes"], capture_output=True, timeout=90)
                assert moved.returncode == 0, moved.stdout[-500:]
                assert giver.client.dbsize() == 0
            until_all_get_through()
        finally:
            done.set()
    for sender in senders:
        sender.result()
    assert {client.label(trip["trip_id"], trip["mode"]) for trip in waiting} == {"accepted"}
    assert_whole(source, client, waiting + sent["batches"] + sent["pairs"], tmp_path)


@contextmanager
def moving(source, target):
    """The steps of a reshard, held open. Gives a function that moves the keys of a pattern."""

    def move(pattern):
        for name in source.client.keys(pattern):
            source.client.migrate("127.0.0.1", target.port, name, 0, 10_000)

    for slot in OURS:
        target.client.cluster("setslot", slot, "importing", node_id(source))
        source.client.cluster("setslot", slot, "migrating", node_id(target))
    yield move
    move("*")
    for slot in OURS:
        for node in (target, source):
            node.client.cluster("setslot", slot, "node", node_id(target))


def test_in_mid_move_writes_are_put_off_and_reads_are_true(cluster, tmp_path):
    source, target, _, api = cluster
    client, (*early, pending, late) = api.client(), TRIPS
    client.observe(early)
    client.predict(**unlabelled(pending))
    eventually(lambda: client.status()["labels_seen"] == len(early))
    before = client.status()
    writes = [
        ("POST", "/predict", {"features": {}}),
        ("POST", "/label", {"trip_id": pending["trip_id"], "mode": pending["mode"]}),
        ("POST", "/observe", {"trips": [{"features": {}, "mode": "walk"}]}),
        ("DELETE", f"/travellers/{late['traveller_id']}", None),
    ]

    def send(write):
        return api.http.request(write[0], write[1], json=write[2])

    with moving(source, target) as move, ThreadPoolExecutor(len(writes)) as threads:
        for pattern in ("nothing", key("counts"), key("snapshot"), "modeshift:[fml]*", "*"):
            move(pattern)
            for reply in threads.map(send, writes):
                assert (reply.status_code, reply.headers.get("Retry-After")) == (503, "1")
                assert "Redis Cluster is moving" in reply.json()["detail"]
            assert client.status() == before
            # A new replica has only what it reads now to go by.
            with ThreadService(source.url, role="api") as newcomer:
                assert newcomer.client().status() == before

    assert persist(client.label, pending["trip_id"], pending["mode"]) == "accepted"
    client.observe([late])
    assert_whole(target, client, TRIPS, tmp_path)
