"""The service follows its primary to another server."""

import asyncio
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
import redis
import trustme

from ensemble.errors import StoreError
from ensemble.host.settings import ServiceSettings
from service.store.connection import open_redis
from service.store.sentinel import sentinel_client

from support.environment import eventually, free_port, run
from support.failovers import moving_address, sentinels
from support.redis_servers import logged, redis_server
from support.services import ThreadService

PASSWORDS = "sentinel auth-pass trips hush/1", "requirepass hush+2"


@contextmanager
def primary_and_replica(folder, password=None):
    options = ["--repl-diskless-sync-delay", 0]
    options += ["--requirepass", password, "--masterauth", password] if password else []
    with ExitStack() as stack:
        old, new = (stack.enter_context(redis_server(folder / name, *options)) for name in "ab")
        for server in (old, new):
            server.client = redis.Redis("127.0.0.1", server.port, password=password)
        new.client.replicaof("127.0.0.1", old.port)
        eventually(lambda: new.client.info()["master_link_status"] == "up")
        yield old, new


def sentinel_url(ports, rest="trips?sentinel_password=hush%2B2", scheme="redis"):
    hosts = ",".join(f"127.0.0.1:{port}" for port in ports)
    return f"{scheme}+sentinel://:hush%2F1@{hosts}/{rest}"


def trip(number):
    return {"trip_id": f"t{number}", "features": {"km": number % 9}, "mode": "walk"}


@contextmanager
def labelling(service):
    """A client that predicts and labels all along. Gives the trips that were acknowledged."""
    acknowledged, done = [], threading.Event()

    def keep_on():
        for number in itertools.count():
            if done.wait(0.05):
                return
            body = trip(number)
            label = {"trip_id": body["trip_id"], "mode": body.pop("mode")}
            assert service.http.post("/predict", json=body).status_code in (200, 503)
            reply = service.http.post("/label", json=label)
            assert reply.is_success or reply.status_code in (404, 503)
            if reply.is_success:
                acknowledged.append(trip(number))

    def more(count=5):
        goal = len(acknowledged) + count
        eventually(lambda: len(acknowledged) >= goal or (running.done() and running.result()))

    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(keep_on)
        try:
            more()
            yield acknowledged, more
        finally:
            done.set()
        running.result()


def assert_learns_each_once(service, store, acknowledged):
    """After the app has sent its latest trips again, as the manual advises."""
    service.http.post("/observe", json={"trips": acknowledged}).raise_for_status()
    ids = [trip_id for trip_id, _ in logged(store)]
    assert len(ids) == len(set(ids))
    assert set(ids) >= {body["trip_id"] for body in acknowledged}
    eventually(lambda: service.client().status()["labels_seen"] == len(ids))
    service.until_ready()


def fail_over(address, old, new):
    old.client.set("copied", 1)
    eventually(lambda: new.client.get("copied"))
    new.client.replicaof("NO", "ONE")
    address.port = new.port
    old.client.replicaof("127.0.0.1", new.port)


def test_one_refusal_drops_every_connection_to_the_demoted_primary(tmp_path):
    async def use():
        async with open_redis(ServiceSettings(redis=address.url)) as client:
            await asyncio.gather(*(client.blpop("nothing", 0.1) for _ in range(8)))
            reading = asyncio.create_task(client.xread({"log": 0}, block=5000))
            await asyncio.to_thread(eventually, lambda: old.client.info()["blocked_clients"])
            fail_over(address, old, new)
            with pytest.raises(redis.ResponseError, match="failover"):
                await reading
            eventually(lambda: len(old.client.client_list("normal")) == 1, 5)
            await asyncio.gather(*(client.incr("writes") for _ in range(8)))

    with primary_and_replica(tmp_path) as (old, new), moving_address(old.port) as address:
        asyncio.run(use())
        assert new.client.get("writes") == b"8"


@pytest.mark.slow
def test_requests_and_the_learner_follow_an_address_that_moves(tmp_path):
    with (
        primary_and_replica(tmp_path) as (old, new),
        moving_address(old.port) as address,
        ThreadService(address.url, role="learner"),
        ThreadService(address.url, role="api") as service,
    ):
        with labelling(service) as (acknowledged, more):
            fail_over(address, old, new)
            more()
        assert_learns_each_once(service, new.client, acknowledged)
        eventually(lambda: len(old.client.client_list("normal")) == 1, 5)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["killed", "replaced"])
def test_a_failover_by_sentinels_under_a_client(tmp_path, way):
    def knows_all(port):
        with redis.Redis("127.0.0.1", port, password="hush+2") as sentinel:
            state = sentinel.sentinel_master("trips")
        return (state["num-slaves"], state["num-other-sentinels"]) == (1, 2)

    with (
        primary_and_replica(tmp_path, "hush/1") as (old, new),
        sentinels(tmp_path, old.port, *PASSWORDS) as ports,
        # The first sentinel in the URL is dead.
        ThreadService(url := sentinel_url([free_port(), *ports])) as service,
    ):
        eventually(lambda: all(map(knows_all, ports)))
        with labelling(service) as (acknowledged, more):
            if way == "killed":
                old.kill()
            else:
                with redis.Redis("127.0.0.1", ports[0], password="hush+2") as sentinel:
                    sentinel.sentinel_failover("trips")
            eventually(lambda: new.client.info()["role"] == "master")
            copied = len(logged(new.client))
            eventually(lambda: len(logged(new.client)) > copied)
            if way == "replaced":  # The service has left it before it is told to step down.
                assert old.client.info()["role"] == "master"
            more()
        assert_learns_each_once(service, new.client, acknowledged)
        if way == "killed":
            backup, other_db = tmp_path / "backup.jsonl", url.replace("/trips", "/trips/3")
            for command, store in (("export", url), ("import", other_db)):
                done = run(command, backup, "--redis", store)
                assert done.returncode == 0, done.stderr
            with redis.Redis("127.0.0.1", new.port, 3, "hush/1") as restored:
                assert logged(restored) == logged(new.client)


def ping(url):
    async def connect():
        async with open_redis(ServiceSettings(redis=url)) as client:
            return await client.ping()

    return asyncio.run(connect())


def refusal(url):
    with pytest.raises(StoreError) as error:
        ping(url)
    assert "hush" not in str(error.value)
    return str(error.value)


@pytest.mark.parametrize(
    "rest",
    [
        ":hush@127.0.0.1:{port}",
        ":hush/hush@127.0.0.1:{port}/trips",
        ":hush@127.0.0.1:{port},/trips",
        ":hush@127.0.0.1:port/trips",
        ":hush@127.0.0.1:{port}/trips/first",
        "127.0.0.1:{port}/trips?sentinel_pasword=hush",
    ],
)
def test_a_wrong_sentinel_url_is_explained_and_not_quoted(rest):
    url = "redis+sentinel://" + rest.format(port=free_port())
    assert "URL is wrong: write redis+sentinel://" in refusal(url)


def test_no_sentinel_is_forgotten_when_many_connections_ask_at_once(tmp_path):
    async def ask(url):
        async with sentinel_client(url, protocol=2).connection_pool.sentinel_manager as manager:
            await asyncio.gather(*(manager.discover_master("trips") for _ in range(4)))
            return [each.get_connection_kwargs()["port"] for each in manager.sentinels]

    with (
        redis_server(tmp_path / "redis") as primary,
        sentinels(tmp_path, primary.port, count=1) as (alive,),
    ):
        dead = free_port()
        assert asyncio.run(ask(sentinel_url([dead, alive], "trips"))) == [alive, dead]


def test_sentinel_over_tls_and_each_reason_for_finding_no_primary(tmp_path):
    authority, port = trustme.CA(), free_port()
    trusted, own = tmp_path / "ca.pem", tmp_path / "server.pem"
    authority.cert_pem.write_to_path(trusted)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(own)
    tls = [f"tls-cert-file {own}", f"tls-key-file {own}", f"tls-ca-cert-file {trusted}"]
    tls += ["tls-auth-clients no", "tls-replication yes"]
    options = [word for line in tls for word in f"--{line}".split()]
    with (
        redis_server(tmp_path / "redis", "--tls-port", port, "--requirepass", "hush/1", *options),
        sentinels(tmp_path, port, *PASSWORDS, *tls, count=1, tls=True) as ports,
    ):
        rest = f"trips?ssl_ca_certs={trusted}&sentinel_password=hush%2B2"
        assert ping(url := sentinel_url(ports, rest, "rediss"))
        assert "refuses the sentinel_password" in refusal(url.replace("%2B2", "3"))
        assert "invalid username-password" in refusal(url.replace("%2F1", "3"))
        assert "no working primary" in refusal(url.replace("/trips?", "/typo?"))
        assert "Sentinel is out of reach" in refusal(url.replace(f"ssl_ca_certs={trusted}&", ""))
