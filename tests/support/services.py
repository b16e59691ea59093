"""Real services, on loopback."""

import asyncio
import os
import re
import socket
import subprocess
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import httpx
import psutil
import redis
import uvicorn

from modeshift import Client
from modeshift.cli.serve import _contents
from modeshift.config.loading import load_config
from modeshift.in_process.saving.reading import open_saved
from service.models.registry import ModelRegistry
from service.store.connection import open_redis
from service.store.saved_start import SavedStart, begin_as_saved
from service.web.app import create_app

from support.environment import MODESHIFT, eventually, write_config
from support.trips import QUICK


class Service:
    """`modeshift serve` in a process of its own, on loopback.

    With `ready=None`, it is not even waited for until it listens, so it needs a `port`.
    """

    def __init__(
        self, folder, *arguments, config=QUICK, env=None, port=0, ready=True, command=MODESHIFT
    ):
        self.log = folder / f"{uuid.uuid4().hex}.log"
        self.data_dir = folder / "data"
        store = [] if "--redis" in arguments else ["--data-dir", self.data_dir]
        options = ["--config", write_config(folder, config), "--port", port, *store, *arguments]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*command, "serve", *map(str, options)],
                stderr=log,
                env={**os.environ, **(env or {})},
            )
        try:
            self.url = f"http://127.0.0.1:{port}" if ready is None else eventually(self._address)[1]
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


def begin_as(store, path):
    """What `serve --from` does to the store before it serves."""

    async def run(saved):
        settings, spec = load_config(service={"redis": store}).service, saved.config.spec()
        start = SavedStart(saved.name, saved.digest, partial(_contents, saved, spec))
        async with open_redis(settings) as client:
            await begin_as_saved(client, start, spec, settings)

    with open_saved(path) as saved:
        asyncio.run(run(saved))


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
        # Or each answer waits 40 ms for an acknowledgement.
        self._listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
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
                self.registry = ModelRegistry(client, settings, self._config.specs(), self._workers)
                try:
                    await self.registry.start()
                    options = {"log_config": None, "lifespan": "off", "ws": "none"}
                    self._server = uvicorn.Server(
                        uvicorn.Config(create_app(self.registry), **options)
                    )
                    await self._server.serve([self._listener])
                finally:
                    await self.registry.stop()

    def stop(self):
        self.release_fits()
        self._server.should_exit = True
        self._running.result(60)

    kill = stop
