"""The figures of docs/performance.md, each beside its floor in the same run.

A name among `OTHERS`, as the first argument, runs that benchmark instead.
"""

import argparse
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from statistics import median

from history_speed import history
from http_speed import http
from processes import measure, resident_mb, serving
from surveys import survey_path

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
        if preset == options.presets[0] and options.replay:
            replay = measure(*MODESHIFT, "replay", *london, "--preset", preset)
            figures[f"replay {preset} / evaluate"] = replay.seconds / run.seconds
    return figures


def wide(options: argparse.Namespace) -> Figures:
    trips = min(options.trips, 30_000)
    run = measure(*WORKLOAD, "wide", trips)
    figures = {"trips/s": trips / run.result["seconds"], "peak MB": run.peak_mb}
    figures["accuracy, %"] = 100 * run.result["accuracy"]
    if options.against:
        other = measure("env", f"PYTHONPATH={options.against.resolve()}", *WORKLOAD, "wide", trips)
        figures["the other version: trips/s"] = trips / other.result["seconds"]
        figures["the other version: accuracy, %"] = 100 * other.result["accuracy"]
        figures["trips/s / the other version's"] = other.result["seconds"] / run.result["seconds"]
    return figures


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
    marks = measure(*WORKLOAD, "residents", 10 * options.short).result
    short, long = marks["short"], marks["long"]
    return {
        "the first tenth: trips/s": options.short / short["seconds"],
        "the first tenth: peak MB": short["peak_mb"],
        "all / the first tenth: time a trip": long["seconds"] / short["seconds"] / 10,
        "all / the first tenth: CPU time a trip": long["cpu_seconds"] / short["cpu_seconds"] / 10,
        "all / the first tenth: peak memory": long["peak_mb"] / short["peak_mb"],
    }


PARTS = {part.__name__: part for part in (offline, http, history, wide, memory, length)}
OTHERS = {
    "adaptation": "adaptation.command",
    "places": "places",
    "shares": "shares",
    "traveller_shares": "traveller_shares",
    "peers": "peers",
}

if __name__ == "__main__":
    if other := OTHERS.get("".join(sys.argv[1:2])):
        import_module(other).main(sys.argv[2:])
        sys.exit()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--trips", type=int, default=81_086, help="for offline and wide")
    parser.add_argument("--presets", nargs="+", default=["default", "paper-ds-lgbm", "paper-ds-rf"])
    parser.add_argument("--against", type=Path, help="for wide: a checkout of another version")
    parser.add_argument("--short", type=int, default=100_000, help="for length: a tenth of it")
    parser.add_argument("--no-replay", dest="replay", action="store_false", help="for offline")
    arguments = parser.parse_args()
    for name in arguments.parts:
        runs = [PARTS[name](arguments) for _ in range(arguments.repeats)]
        figures = {figure: [run[figure] for run in runs] for figure in runs[0]}
        rows = [[figure, median(each), min(each), max(each)] for figure, each in figures.items()]
        print_table([name, f"median of {len(runs)}", "least", "most"], rows, digits=2)
