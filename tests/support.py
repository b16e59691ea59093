"""Real services and real data for the tests."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

import httpx
import psutil
import pytest
import redis
import tomlkit

from modeshift import Client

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
        (server,) = self.children("valkey-server")
        path = next(c.laddr for c in server.net_connections("unix") if c.laddr.endswith(".sock"))
        return redis.Redis(unix_socket_path=path)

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
