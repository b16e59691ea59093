"""Regret after simulated changes of behaviour, for several methods side by side."""

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from threadpoolctl import threadpool_limits

from adaptation.bases import BASES
from adaptation.report import OLD_TRUTH, TRUTH, Results, recovery_plot, save_plot, tables
from adaptation.scoring import FLOOR, Result, run_method, score_probabilities
from adaptation.streams import CHANGES, make_stream
from ensemble.errors import ConfigError
from ensemble.model.spec import ModelSpec
from modeshift.config.loading import load_config

BEFORE, AFTER = 7000, 5000
# Windows of 10,000 never fill on these streams, but the `-small` presets did no better at over
# twice the cost.
METHODS = (
    "default",
    "default-1",
    "paper-ds-rf",
    "paper-ds-lgbm",
    "paper-arf",
    "paper-srp",
    "paper-hat",
)


def main(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(prog="speed.py adaptation", description=__doc__)
    add = parser.add_argument
    add("--methods", nargs="*", default=METHODS, help="presets to run; with none, only report")
    add("--changes", nargs="+", default=CHANGES, choices=CHANGES)
    add("--bases", nargs="+", default=list(BASES), choices=BASES)
    add("--seed", type=int, default=0)
    add("--plot", default="sudden", choices=CHANGES, help="the change to plot, on the last base")
    add("--out", type=Path, default=Path("build/adaptation"), help="keeps every run's results")
    options = parser.parse_args(arguments)
    try:
        specs = {method: load_config(None, preset=method).spec() for method in options.methods}
    except ConfigError as error:
        parser.error(str(error))
    folders = {base: options.out / f"{base}-seed-{options.seed}" for base in options.bases}
    if specs:
        with threadpool_limits(1):
            for base, folder in folders.items():
                _run(base, specs, options.changes, options.seed, folder)
    results = {base: kept for base, folder in folders.items() if (kept := _load(folder))}
    if not results:
        parser.error(f"{options.out} has no results for these bases and this seed")
    print(
        f"Each figure covers the {AFTER:,} trips after a change at trip {BEFORE:,}. Every "
        f"probability, true or predicted, is raised to at least {FLOOR} and rescaled. `{TRUTH}` "
        f"is the true probabilities, and `{OLD_TRUTH}` those from before the change.\n"
    )
    for base, kept in results.items():
        print(tables(base, kept))
    base, kept = results.popitem()
    if options.plot in kept[TRUTH]:
        print(f"Plot: {save_plot(recovery_plot(base, options.plot, kept), options.out)}")


def _run(
    base: str, specs: dict[str, ModelSpec], changes: Sequence[str], seed: int, folder: Path
) -> None:
    trips = BASES[base](BEFORE + AFTER, seed)
    streams = {change: make_stream(trips, change, BEFORE, seed) for change in changes}
    for change, stream in streams.items():
        for name, probabilities in {TRUTH: stream.truth, OLD_TRUTH: stream.old_truth}.items():
            _keep(folder / name, change, score_probabilities(change, stream, probabilities))
    for method, spec in specs.items():
        for change, result in run_method(spec, streams):
            _keep(folder / method, change, result)
            print(f"{base}, {method}, {change}: {result.seconds:.1f} s", file=sys.stderr)


def _keep(folder: Path, change: str, result: Result) -> None:
    """By a rename, so that a run that is stopped leaves no half of a file."""
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f"{change}.partial"
    partial.write_text(json.dumps(asdict(result)))
    partial.replace(folder / f"{change}.json")


def _load(folder: Path) -> Results:
    found: dict[str, dict[str, Result]] = {}
    for path in sorted(folder.glob("*/*.json")):
        found.setdefault(path.parent.name, {})[path.stem] = Result(**json.loads(path.read_text()))
    others = sorted(found.keys() - {*METHODS, OLD_TRUTH, TRUTH})
    return {name: found[name] for name in [*METHODS, *others, OLD_TRUTH, TRUTH] if name in found}
