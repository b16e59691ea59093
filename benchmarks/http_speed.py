"""Requests a second, against the HTTP floor."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from typing import Any

import tomlkit
from http_load import load, load_pairs
from processes import serving
from surveys import survey_path

from modeshift import Client, read_survey

HERE = Path(__file__).parent
MODESHIFT = [sys.executable, "-m", "modeshift"]

Figures = dict[str, float]

_PAIRS_SECONDS, _WARM_UP_SECONDS = 15, 2


def http(options: argparse.Namespace) -> Figures:
    survey = islice(read_survey(survey_path("paper-london.parquet")), 30_000)
    trips = [{"features": trip.features, "mode": trip.mode} for trip in survey]
    bodies = [_body(trip) for trip in trips[3000:3500]]
    with serving(sys.executable, HERE / "http_load.py") as server:
        load(server.port, bodies, _WARM_UP_SECONDS)
        floor = load(server.port, bodies)[0]
    figures = {"HTTP floor, requests/s": floor}
    figures |= _pairs(trips, floor)
    # A second model, whose first fit outlasts a load.
    slow = {
        "name": "slow",
        "learner": "forest",
        "strategy": "B1",
        "options": {"n_estimators": 9000},
    }
    config = {"models": {"busy": {"ensemble": {"members": [slow], "lag": 0}}}}
    for preset in ("default", "paper-ds-rf"):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "c.toml").write_text(tomlkit.dumps({"preset": preset, **config}))
            serve = "serve", "--config", f"{folder}/c.toml", "--data-dir", folder, "--port"
            with serving(*MODESHIFT, *serve) as server:
                port = server.port
                Client(f"127.0.0.1:{port}").observe(trips[:3000])
                load(port, bodies, _WARM_UP_SECONDS)
                rate, idle = load(port, bodies)
                busy = Client(f"127.0.0.1:{port}", model="busy")
                busy.observe(trips[:2499])
                busy.label(busy.predict({}).trip_id, trips[0]["mode"])
                during_a_fit = load(port, bodies)[1]
                assert not busy.status()["members"][0]["fits"]
        figures[f"/predict {preset}, requests/s"] = rate
        figures[f"/predict {preset} / HTTP floor"] = rate / floor
        figures[f"/predict {preset}, p99 in a fit / idle"] = during_a_fit / idle
    began = time.perf_counter()
    subprocess.run([*MODESHIFT, "--help"], stdout=subprocess.DEVNULL, check=True)
    return figures | {"--help, s": time.perf_counter() - began}


def _pairs(trips: list[dict[str, Any]], floor: float) -> Figures:
    """/predict then /label for one new trip after another, on a model that has learnt 3,000.

    A pair counts only if the learner has learnt its label when the load ends: the rate is the rise
    of `labels_seen` in /status, over the time between its two readings. So a backlog adds nothing
    to it, and the time that the learner waits for fits is part of it.
    """
    later = [(_body(trip), trip["mode"]) for trip in trips[3000:]]
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(*MODESHIFT, "serve", "--data-dir", folder, "--port") as server,
    ):
        client = Client(f"127.0.0.1:{server.port}")
        client.observe(trips[:3000])
        before, began = client.status(), time.perf_counter()
        load_pairs(server.port, later, _PAIRS_SECONDS)
        after, seconds = client.status(), time.perf_counter() - began
    learnt = (after["labels_seen"] - before["labels_seen"]) / seconds
    accepted = (after["labels_accepted"] - before["labels_accepted"]) / seconds
    fits = [status["members"][0]["fits"] for status in (before, after)]
    return {
        "/predict then /label, labels accepted/s": accepted,
        "/predict then /label, labels learnt/s": learnt,
        "/predict then /label, learnt / two calls of the HTTP floor": learnt / (floor / 2),
        "/predict then /label, backlog at the end": after["labels_accepted"] - after["labels_seen"],
        "/predict then /label, fits of the main member": fits[1] - fits[0],
    }


def _body(trip: dict[str, Any]) -> bytes:
    return json.dumps({"features": trip["features"]}).encode()
