"""The figures of docs/performance.md, each beside its floor in the same run.

`adaptation`, `places` or `shares`, as the first argument, runs that benchmark, with its own --help.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from itertools import islice
from pathlib import Path
from statistics import median

import tomlkit
from history_speed import history
from http_load import load
from processes import measure, resident_mb, serving
from surveys import survey_path

from modeshift import Client, read_survey
from modeshift.cli.terminal import print_table

HERE = Path(__file__).parent
MODESHIFT = [sys.executable, "-m", "modeshift"]
WORKLOAD = [sys.executable, HERE / "workloads.py"]

Figures = dict[str, float]


def offline(options: argparse.Namespace) -> Figures:
    floor = measure(*WORKLOAD, "river-floor", options.trips).result["seconds"]
    london = survey_path("paper-london.parquet"), "--limit", options.trips, "--json"
    figures = {"River floor, s": floor}
    for preset in options.presets:
        run = measure(*MODESHIFT, "evaluate", *london, "--preset", preset)
        figures[f"evaluate {preset}, s"] = run.seconds
        figures[f"evaluate {preset} / River floor"] = run.seconds / floor
        figures[f"evaluate {preset}, macro F1, %"] = 100 * run.result["macro_f1"]
        if preset == options.presets[0]:
            replay = measure(*MODESHIFT, "replay", *london, "--preset", preset)
            figures[f"replay {preset} / evaluate"] = replay.seconds / run.seconds
    return figures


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


def wide(options: argparse.Namespace) -> Figures:
    trips = min(options.trips, 30_000)
    run = measure(*WORKLOAD, "wide", trips)
    return {"trips/s": trips / run.result["seconds"], "peak MB": run.peak_mb}


def memory(options: argparse.Namespace) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        serve = *MODESHIFT, "serve", "--data-dir", folder, "--port"
        with serving(*serve) as server:
            url, nts = f"http://127.0.0.1:{server.port}", survey_path("paper-nts.parquet")
            replay = measure(*MODESHIFT, "replay", nts, "--url", url, "--json", of=server.process)
            after = resident_mb(server.process)
        with serving(*serve) as again:
            return {
                "service, worker and Redis after NTS, MB": after,
                "the same at their peak, MB": replay.peak_mb,
                "ready after a restart, s": again.ready_seconds,
                "replay of NTS, s": replay.seconds,
                "macro F1, %": 100 * replay.result["macro_f1"],
            }


def length(options: argparse.Namespace) -> Figures:
    # In this order, the two stretches that are timed lie close together.
    long, short = (measure(*WORKLOAD, "city", trips) for trips in (2_000_000, 200_000))
    return {
        "200,000 trips: trips/s": 100_000 / short.result["seconds"],
        "200,000 trips: peak MB": short.peak_mb,
        "2 million / 200,000 trips: time a trip": long.result["seconds"] / short.result["seconds"],
        "2 million / 200,000 trips: peak memory": long.peak_mb / short.peak_mb,
    }


PARTS = {part.__name__: part for part in (offline, http, history, wide, memory, length)}
OTHERS = {"adaptation": "adaptation.command", "places": "places", "shares": "shares"}

if __name__ == "__main__":
    if other := OTHERS.get("".join(sys.argv[1:2])):
        import_module(other).main(sys.argv[2:])
        sys.exit()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--trips", type=int, default=81_086, help="for offline and wide")
    parser.add_argument("--presets", nargs="+", default=["default", "paper-ds-lgbm", "paper-ds-rf"])
    arguments = parser.parse_args()
    for name in arguments.parts:
        runs = [PARTS[name](arguments) for _ in range(arguments.repeats)]
        figures = {figure: [run[figure] for run in runs] for figure in runs[0]}
        rows = [[figure, median(each), min(each), max(each)] for figure, each in figures.items()]
        print_table([name, f"median of {len(runs)}", "least", "most"], rows, digits=2)
