"""The figures of docs/performance.md, each beside its floor in the same run."""

import argparse
import json
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from statistics import median

import httpx
import psutil
import tomlkit
from http_load import load
from surveys import survey_path

from modeshift import Client, read_survey
from modeshift.cli.terminal import print_table

HERE = Path(__file__).parent
MODESHIFT = [sys.executable, "-m", "modeshift"]
WORKLOAD = [sys.executable, HERE / "workloads.py"]

Figures = dict[str, float]


def measure(*command: object) -> tuple[dict, float, float]:
    """A command's JSON, its wall seconds, and the peak MB of it and its children together."""
    began, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(list(map(str, command)), stdout=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.25)
        if process.returncode:
            sys.exit(f"{command} failed")
        output.seek(0)
        return json.load(output), time.perf_counter() - began, peak / 1e6


def offline(options: argparse.Namespace) -> Figures:
    floor = measure(*WORKLOAD, "river-floor", options.trips)[0]["seconds"]
    london = survey_path("paper-london.parquet"), "--limit", options.trips, "--json"
    figures, seconds = {"River floor, s": floor}, {}
    for preset in options.presets:
        seconds[preset] = measure(*MODESHIFT, "evaluate", *london, "--preset", preset)[1]
        figures[f"evaluate {preset}, s"] = seconds[preset]
        figures[f"evaluate {preset} / River floor"] = seconds[preset] / floor
    first = options.presets[0]
    _, replayed, peak = measure(*MODESHIFT, "replay", *london, "--preset", first)
    figures[f"replay {first} / evaluate"] = replayed / seconds[first]
    return figures | {f"replay {first}, peak MB": peak}


@contextmanager
def serving(*command: object) -> Iterator[tuple[int, float]]:
    """Runs a server whose last argument is a port. Gives that, and the seconds until ready."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    began = time.perf_counter()
    with subprocess.Popen([*map(str, command), str(port)], stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and time.perf_counter() - began < 300:
                with suppress(httpx.TransportError):
                    if httpx.get(f"http://127.0.0.1:{port}/readyz", trust_env=False).is_success:
                        break
                time.sleep(0.1)
            yield port, time.perf_counter() - began
        finally:
            process.send_signal(signal.SIGINT)


def http(options: argparse.Namespace) -> Figures:
    survey = islice(read_survey(survey_path("paper-london.parquet")), 3500)
    trips = [{"features": trip.features, "mode": trip.mode} for trip in survey]
    bodies = [json.dumps({"features": trip["features"]}).encode() for trip in trips[3000:]]
    with serving(sys.executable, HERE / "http_load.py") as (port, _):
        floor = load(port, bodies)[0]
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
            with serving(*MODESHIFT, *serve) as (port, _):
                Client(f"127.0.0.1:{port}").observe(trips[:3000])
                rate, idle = load(port, bodies)
                busy = Client(f"127.0.0.1:{port}", model="busy")
                busy.observe(trips[:2499])
                busy.label(busy.predict({}).trip_id, trips[0]["mode"])
                during_a_fit = load(port, bodies)[1]
                assert not busy.status()["members"][0]["fits"]
            # Without that fit, which would start again and hold readiness back.
            slow_gone = {"models": {"busy": {"preset": "paper-dt-b2"}}}
            Path(folder, "c.toml").write_text(tomlkit.dumps({"preset": preset, **slow_gone}))
            with serving(*MODESHIFT, *serve) as (_, ready):
                figures[f"/predict {preset} / HTTP floor"] = rate / floor
                figures[f"/predict {preset}, p99 in a fit / idle"] = during_a_fit / idle
                figures[f"{preset} ready after a restart, s"] = ready
    began = time.perf_counter()
    subprocess.run([*MODESHIFT, "--help"], stdout=subprocess.DEVNULL, check=True)
    return figures | {"--help, s": time.perf_counter() - began}


def wide(options: argparse.Namespace) -> Figures:
    trips = min(options.trips, 30_000)
    result, _, peak = measure(*WORKLOAD, "wide", trips)
    return {"wide stream, trips/s": trips / result["seconds"], "wide stream, peak MB": peak}


def memory(options: argparse.Namespace) -> Figures:
    peak = measure(*MODESHIFT, "replay", survey_path("paper-nts.parquet"), "--json")[2]
    return {"replay of NTS with its service and Redis, peak MB": peak}


def length(options: argparse.Namespace) -> Figures:
    short, long = (measure(*WORKLOAD, "city", trips) for trips in (200_000, 2_000_000))
    return {
        "2 million / 200,000 trips: time a trip": long[0]["seconds"] / short[0]["seconds"],
        "2 million / 200,000 trips: peak memory": long[2] / short[2],
    }


PARTS = {part.__name__: part for part in (offline, http, wide, memory, length)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--trips", type=int, default=81_086, help="for offline and wide")
    parser.add_argument("--presets", nargs="+", default=["default", "paper-ds-lgbm", "paper-ds-rf"])
    arguments = parser.parse_args()
    for name in arguments.parts:
        runs = [PARTS[name](arguments) for _ in range(arguments.repeats)]
        medians = [[figure, median(run[figure] for run in runs)] for figure in runs[0]]
        print_table([name, f"median of {len(runs)}"], medians, digits=2)
