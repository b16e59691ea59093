"""Running the service until it is told to stop."""

import asyncio
import gc
import logging
import signal
import socket
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import uvicorn
import uvloop

from ensemble.errors import ConfigError, ModeshiftError
from ensemble.host.settings import ServiceSettings, is_loopback
from ensemble.host.versions import library_versions
from ensemble.model.spec import ModelSpec
from service.models.registry import ModelRegistry, open_registry
from service.store.connection import REDIS_FAULTS
from service.store.saved_start import SavedStart
from service.web.app import create_app
from service.web.problems import answering_when_cancelled

logger = logging.getLogger(__name__)

Reread = Callable[[], Mapping[str, ModelSpec]]

_GRACE_SECONDS = 5
_LAST_ANSWERS_SECONDS, _POLL_SECONDS = 2, 0.1


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn would raise the signal again as it stops, before the last snapshot is taken."""
        yield

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """uvicorn does not wait for the requests that it cancels to send their 503."""
        await super().shutdown(sockets)
        for _ in range(round(_LAST_ANSWERS_SECONDS / _POLL_SECONDS)):
            if not self.server_state.connections:
                return
            await asyncio.sleep(_POLL_SECONDS)
            # Again, since Python 3.11's `wait_for`, which redis-py calls, can swallow it.
            for request in self.server_state.tasks:
                request.cancel()


def serve(
    settings: ServiceSettings,
    specs: Mapping[str, ModelSpec],
    announce: Callable[[str], None],
    saved: SavedStart | None = None,
    reread: Reread | None = None,
) -> None:
    """`announce` is given the address once requests can be sent to it.

    `reread` gives the models' configurations anew, at each SIGHUP.
    """
    if not (is_loopback(settings.host) or settings.has_keys or settings.insecure):
        raise ConfigError(
            f"{settings.host} is open to other machines: set MODESHIFT_APP_KEYS, "
            "MODESHIFT_READ_KEYS and MODESHIFT_ADMIN_KEYS, or pass --insecure"
        )
    # Or a request would wait 5 ms behind a rebuild's thread at each call of the system.
    sys.setswitchinterval(0.0005)
    with _listen(settings.host, settings.port) as listener:
        uvloop.run(_serve(listener, settings, specs, announce, saved, reread))


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        # `create_server` adds the address to the system's own words.
        cause = str(error.strerror).partition(" (while")[0]
        raise ConfigError(
            f"cannot listen on {host}:{port} ({cause}); pass another --host or --port"
        ) from None


async def _serve(
    listener: socket.socket,
    settings: ServiceSettings,
    specs: Mapping[str, ModelSpec],
    announce: Callable[[str], None],
    saved: SavedStart | None,
    reread: Reread | None,
) -> None:
    hung_up = asyncio.Event()
    if reread is not None:  # Before the slow start, or the signal would end the process.
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hung_up.set)
    async with open_registry(settings, specs, saved) as registry:
        config = uvicorn.Config(
            answering_when_cancelled(create_app(registry)),
            # Paths can hold a traveller's id, which must stay out of the logs.
            access_log=False,
            log_config=None,
            log_level="warning",
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=75,
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )
        server = _Server(config)
        for stop in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(stop, server.handle_exit, stop, None)
        library_versions()  # Now, or the first snapshot would keep requests waiting for it.
        # What is loaded by now stays to the end, so the garbage collector need not search it.
        gc.freeze()
        host, port = listener.getsockname()[:2]
        announce(f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}")
        rereading = reread and asyncio.create_task(_reconfigure(registry, reread, hung_up))
        try:
            await server.serve([listener])
        finally:
            if rereading:
                rereading.cancel()


async def _reconfigure(registry: ModelRegistry, reread: Reread, asked: asyncio.Event) -> None:
    while await asked.wait():
        asked.clear()
        try:
            specs = await asyncio.to_thread(reread)
            for spec in specs.values():  # Loads the leaders, and tries their options.
                await asyncio.to_thread(spec.new_engine)
            await registry.reconfigure(specs)
        except (ModeshiftError, *REDIS_FAULTS) as error:
            logger.error("the configuration could not be taken over: %s", error)
        else:
            logger.info("the models' configuration was read again")
