"""/predict with places and a full history, beside requests with no traveller."""

import argparse
import json
import sys
import tempfile
from collections import Counter

import psutil
from http_load import CONNECTIONS, load
from processes import serving

from ensemble.history.journeys import MOST_JOURNEYS
from modeshift import Client
from modeshift.datasets.residents import request_for, simulate_residents

_TRIPS, _BLOCK = 340 * CONNECTIONS, 1000
_ROUNDS, _SECONDS = 3, 1
_FULL = "full history"


def cpu_seconds(process: psutil.Process) -> float:
    """With its children, of which Redis is one."""
    return float(sum(sum(p.cpu_times()[:2]) for p in [process, *process.children(recursive=True)]))


def history(_: argparse.Namespace) -> dict[str, float]:
    trips = list(simulate_residents(_TRIPS, residents=CONNECTIONS, reporting=1))
    assert min(Counter(trip.traveller_id for trip in trips).values()) > MOST_JOURNEYS
    # One for each connection, so that requests which arrive together share no history.
    latest = [request_for(trip) for trip in {t.traveller_id: t for t in trips}.values()]
    cases = {
        _FULL: ("default", latest),
        "no traveller": ("default", [body | {"traveller_id": None} for body in latest]),
        "features alone": ("default", [{"features": body["features"]} for body in latest]),
        "a model without places": ("plain", [{"features": body["features"]} for body in latest]),
    }
    rates, cpu = dict.fromkeys(cases, 0.0), dict.fromkeys(cases, 0.0)
    serve = sys.executable, "-m", "modeshift", "serve", "--data-dir"
    with tempfile.TemporaryDirectory() as folder, serving(*serve, folder, "--port") as server:
        url = f"127.0.0.1:{server.port}"
        for at in range(0, _TRIPS, _BLOCK):
            block = trips[at : at + _BLOCK]
            Client(url).observe(block)
            plain = [{"features": trip.features, "mode": trip.mode} for trip in block]
            Client(url, model="plain").observe(plain)
        # In turns, so that a change in the machine's load touches every case.
        for name, (model, bodies) in [*cases.items()] * _ROUNDS:
            encoded, before = [json.dumps(b).encode() for b in bodies], cpu_seconds(server.process)
            rate = load(server.port, encoded, _SECONDS, f"/models/{model}/predict".encode())[0]
            cpu[name] += (cpu_seconds(server.process) - before) / _SECONDS / _ROUNDS
            rates[name] += rate / _ROUNDS
    figures = {}
    for name, rate in rates.items():
        figures[f"{name}, requests/s"] = rate
        figures[f"{name}, CPU ms a request"] = 1000 * cpu[name] / rate
        if name != _FULL:
            figures[f"{_FULL} / {name}, requests/s"] = rates[_FULL] / rate
            by_cpu = rates[_FULL] / cpu[_FULL] / (rate / cpu[name])
            figures[f"{_FULL} / {name}, requests a CPU second"] = by_cpu
    return figures
