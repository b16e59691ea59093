"""Real services and real data for the tests."""

import asyncio
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import psutil
import pytest
import redis
import tomlkit
import uvicorn

from modeshift import Client
from modeshift.config import load_config
from service.fleet import Fleet
from service.store.connection import open_redis
from service.web.app import create_app

ROOT = Path(__file__).parent.parent
MODESHIFT = [sys.executable, "-m", "modeshift"]

# Retrains often, and without Evidently, which takes each new worker seconds to import.
OFTEN = {"tests": ["performance"], "drop": 0.01, "window": 60, "first_fit": 30, "comparison": 20}
QUICK = {
    "preset": "paper-wv-online",
    "ensemble": {
        "lag": 5,
        "members": [
            {"name": "tree", "learner": "tree", "strategy": OFTEN},
            {"name": "arf", "learner": "arf", "options": {"n_models": 3}},
            {"name": "hat", "learner": "hat"},
        ],
    },
}


def needs(found, what):
    """Skips a test on a machine that lacks something, but never in CI."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return found


def real_survey(name):
    path = Path(os.environ.get("MODESHIFT_DATA", ""), name)
    needs(path.is_file(), f"{name} in the folder that MODESHIFT_DATA names")
    return path


def program(name):
    return needs(shutil.which(name), f"{name} on the PATH")


def write_config(folder, config):
    path = folder / f"{uuid.uuid4().hex}.toml"
    path.write_text(tomlkit.dumps(config))
    return path


def run(*arguments, env=None, **options):
    command = [*MODESHIFT, *map(str, arguments)]
    environment = {**os.environ, **(env or {})}
    return subprocess.run(command, capture_output=True, text=True, env=environment, **options)


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return outcome


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def bodies(trips, prefix="t"):
    """Simulated trips as `/observe` takes them."""
    return [
        {
            "trip_id": f"{prefix}{trip.row}",
            "features": trip.features,
            "traveller_id": trip.traveller_id,
            "time": trip.time,
            "mode": trip.mode,
        }
        for trip in trips
    ]


def answers(predictions):
    return [(prediction.mode, prediction.probabilities) for prediction in predictions]


def in_process(model, trips):
    """What an undisturbed `Ensemble` answers for these `/observe` bodies."""
    predictions = []
    for trip in trips:
        details = {name: trip.get(name) for name in ("traveller_id", "time", "available")}
        predictions.append(model.predict(trip["features"], **details))
        model.label(predictions[-1].trip_id, trip["mode"])
    return answers(predictions)


class Service:
    """`modeshift serve` in a process of its own, on loopback."""

    def __init__(self, folder, *arguments, config=QUICK, env=None, port=0, ready=True):
        self.log = folder / f"{uuid.uuid4().hex}.log"
        self.data_dir = folder / "data"
        store = [] if "--redis" in arguments else ["--data-dir", self.data_dir]
        options = ["--config", write_config(folder, config), "--port", port, *store, *arguments]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*MODESHIFT, "serve", *map(str, options)],
                stderr=log,
                env={**os.environ, **(env or {})},
            )
        try:
            self.url = eventually(self._address)[1]
            self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
            if ready:
                self.until_ready()
        except BaseException:
            self.kill()
            raise

    def _address(self):
        assert self.process.poll() is None, self.log.read_text()
        return re.search(r'serving on (http://[^"]+)', self.log.read_text())

    def until_ready(self):
        eventually(lambda: self.http.get("/readyz").is_success)

    def client(self, model=None, **options):
        return Client(self.url, model=model, **{"retries": 0, **options})

    def children(self, word):
        found = []
        for child in psutil.Process(self.process.pid).children(recursive=True):
            try:
                found += [child] if word in " ".join(child.cmdline()) else []
            except psutil.Error:
                continue
        return found

    def embedded_redis(self):
        return redis.Redis(unix_socket_path=str((self.data_dir / "socket").readlink()))

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.http.close()
        self.kill()


class _FitThreads(ThreadPoolExecutor):
    """As in the service's own pools, a task counts as running at once and cannot be cancelled."""

    def __init__(self, held):
        super().__init__(1)
        self.released = threading.Event()
        if held:
            super().submit(self.released.wait)

    def submit(self, *call):
        future = super().submit(*call)
        future.cancel = lambda: False
        return future


class ThreadService(Service):
    """The same service on a thread, over the Redis at `store`. It starts in a moment.

    With `hold_fits`, the learner stalls at its first fit until `release_fits` is called.
    """

    def __init__(self, store, config=QUICK, *, hold_fits=False, ready=True, **settings):
        self._config = load_config(config, service={"redis": store, **settings})
        self._workers, self._thread = _FitThreads(hold_fits), ThreadPoolExecutor(1)
        self.release_fits = self._workers.released.set
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._server = None
        self._running = self._thread.submit(asyncio.run, self._serve())
        eventually(lambda: self._server or (self._running.done() and self._running.result()))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
        try:
            if ready:
                self.until_ready()
        except BaseException:
            self.stop()
            raise

    async def _serve(self):
        settings = self._config.service
        with self._listener:
            async with open_redis(settings) as client:
                self.fleet = Fleet(client, settings, self._config.recipes(), self._workers)
                try:
                    await self.fleet.start()
                    options = {"log_config": None, "lifespan": "off", "ws": "none"}
                    self._server = uvicorn.Server(uvicorn.Config(create_app(self.fleet), **options))
                    await self._server.serve([self._listener])
                finally:
                    await self.fleet.stop()

    def stop(self):
        self.release_fits()
        self._server.should_exit = True
        self._running.result(60)

    kill = stop


class RedisServer:
    """The system's redis-server, on loopback, syncing every write."""

    def __init__(self, folder, *options, port=None):
        folder.mkdir(exist_ok=True)
        self.port = port or free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client = redis.Redis("127.0.0.1", self.port)
        self._command = [
            *(program("redis-server"), "--bind", "127.0.0.1", "--port", self.port, "--dir", folder),
            *("--save", "", "--appendonly", "yes", "--appendfsync", "always", *options),
        ]

    def start(self):
        self.process = subprocess.Popen(list(map(str, self._command)), stdout=subprocess.DEVNULL)
        eventually(self._answers)

    def _answers(self):
        assert self.process.poll() is None
        try:
            return self.client.ping()
        except redis.AuthenticationError:
            return True
        except redis.ConnectionError:
            return False

    def kill(self):
        self.process.kill()
        self.process.wait()


@contextmanager
def redis_server(folder, *options):
    server = RedisServer(folder, *options)
    server.start()
    try:
        yield server
    finally:
        server.kill()


@contextmanager
def redis_cluster(folder, nodes=3):
    with ExitStack() as stack:
        servers = []
        for node in range(nodes):
            options = "--cluster-enabled", "yes", "--cluster-port", free_port()
            servers.append(stack.enter_context(redis_server(folder / f"node-{node}", *options)))
        addresses = [f"127.0.0.1:{server.port}" for server in servers]
        create = [program("redis-cli"), "--cluster", "create", *addresses, "--cluster-yes"]
        subprocess.run(create, check=True, capture_output=True)
        for server in servers:
            eventually(lambda node=server: node.client.cluster("info")["cluster_state"] == "ok")
        yield servers


@contextmanager
def background(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def key(name, model="default"):
    """One of a model's keys in Redis."""
    return f"modeshift:{{{model}}}:{name}"


def logged(store, model="default"):
    """The trip id and the mode of each entry of the log."""
    entries = store.xrange(key("log", model))
    return [(fields[b"id"].decode(), fields[b"mode"].decode()) for _, fields in entries]


def unlabelled(trip):
    """An `/observe` body as `/predict` takes it."""
    return {name: value for name, value in trip.items() if name != "mode"}


def opinions(client, trips):
    """What the model makes of these trips' features. It learns nothing from them."""
    return answers(client.predict(trip["features"]) for trip in trips)
