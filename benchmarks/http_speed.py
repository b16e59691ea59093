"""Requests a second, against the HTTP floor."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

import tomlkit
from http_load import load
from processes import serving
from surveys import survey_path

from modeshift import Client, read_survey

HERE = Path(__file__).parent
MODESHIFT = [sys.executable, "-m", "modeshift"]

Figures = dict[str, float]


def http(options: argparse.Namespace) -> Figures:
    survey = islice(read_survey(survey_path("paper-london.parquet")), 3500)
    trips = [{"features": trip.features, "mode": trip.mode} for trip in survey]
    bodies = [json.dumps({"features": trip["features"]}).encode() for trip in trips[3000:]]
    with serving(sys.executable, HERE / "http_load.py") as server:
        floor = load(server.port, bodies)[0]
    figures = {"HTTP floor, requests/s": floor}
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
