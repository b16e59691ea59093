"""Running a command or a server, and measuring its time and memory."""

import json
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import httpx
import psutil

_LONGEST_START = 300
_HTTP = httpx.Client(trust_env=False)


class Run(NamedTuple):
    result: dict[str, Any]
    seconds: float
    peak_mb: float


class Server(NamedTuple):
    process: psutil.Process
    port: int
    ready_seconds: float


def resident_mb(process: psutil.Process) -> float:
    """With its children. Libraries that they share count once for each."""
    family = [process, *process.children(recursive=True)]
    return float(sum(member.memory_info().rss for member in family) / 1e6)


def measure(*command: object, of: psutil.Process | None = None) -> Run:
    """A command that prints JSON. The memory is its own, or that `of` another process."""
    began, peak = time.perf_counter(), 0.0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(list(map(str, command)), stdout=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, resident_mb(of or process))
            time.sleep(0.25)
        if process.returncode:
            sys.exit(f"{command} failed")
        output.seek(0)
        return Run(json.load(output), time.perf_counter() - began, peak)


@contextmanager
def serving(*command: object) -> Iterator[Server]:
    """A server whose last argument is a port, once it is ready."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    began = time.perf_counter()
    with psutil.Popen([*map(str, command), str(port)], stderr=subprocess.DEVNULL) as process:
        try:
            while not _is_ready(port):
                if process.poll() is not None or time.perf_counter() - began > _LONGEST_START:
                    sys.exit(f"{command} did not start")
                time.sleep(0.1)
            yield Server(process, port, time.perf_counter() - began)
        finally:
            if process.poll() is None:
                process.send_signal(signal.SIGINT)


def _is_ready(port: int) -> bool:
    try:
        return _HTTP.get(f"http://127.0.0.1:{port}/readyz").is_success
    except httpx.TransportError:
        return False
