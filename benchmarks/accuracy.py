"""The accuracy figures of docs/results.md."""

import argparse
from typing import Any

from platformdirs import user_cache_path
from surveys import survey_path

from ensemble.metrics.rolling import ClassCounts
from ensemble.presets import preset
from ensemble.settings import EnsembleSettings
from modeshift import evaluate
from modeshift.cli.terminal import print_table
from modeshift.config.loading import load_config
from modeshift.datasets.city import MODES, Change, simulate_city
from modeshift.evaluation.streams import OfflineStream
from modeshift.studies.paper import PaperStudy
from service.workers.local import WorkerPool

FIGURES = ("macro_f1", "accuracy", "kappa", "log_loss", "calibration_error")


def whole_streams(streams: list[str], label_delay: int) -> None:
    rows = []
    for stream in streams:
        result = evaluate(survey_path(f"paper-{stream}.parquet"), label_delay=label_delay)
        last_label = result["baselines"]["last_label"]["macro_f1"]
        rows.append([stream, *map(result.get, FIGURES), last_label, result["seconds"]])
    print_table(["stream", *FIGURES, "last label's F1", "seconds"], rows, digits=4)


def variants() -> dict[str, EnsembleSettings]:
    default = preset("default")
    long, *others = default.members
    assert long.strategy is not None

    def changed(**changes: Any) -> EnsembleSettings:
        return default.model_copy(update=changes)

    def batch_members(options: Any = None, **changes: Any) -> EnsembleSettings:
        members = []
        for member in default.members:
            if member.strategy is not None:
                strategy = member.strategy.model_copy(update=changes)
                kept = member.options if options is None else options
                member = member.model_copy(update={"strategy": strategy, "options": kept})
            members.append(member)
        return changed(members=tuple(members))

    return {
        "default": default,
        "likeliest mode, no decision rule": changed(objective="accuracy"),
        "dynamic switching": changed(combiner="switching"),
        "weighted voting": changed(combiner="voting"),
        "first fit at 2,500, fixed windows": batch_members(first_fit=2500, growth=None),
        "LightGBM's defaults": batch_members(options={}),
        "shadows judged by macro F1": batch_members(judge="macro-f1"),
        "no online members": changed(members=(long, others[0])),
        **{
            f"no {gone.name}": changed(members=tuple(m for m in default.members if m is not gone))
            for gone in default.members
        },
    }


def ablation(jobs: int) -> None:
    """On London's first 25,000 trips, and on all of Optima."""
    streams = {survey_path(f"paper-{name}.parquet"): variants() for name in ("london", "optima")}
    study = PaperStudy(streams, load_config(), user_cache_path("modeshift") / "ablation", 25_000)
    with WorkerPool(jobs) as workers:
        results = study.run(workers, lambda _: None)["results"]
    figures = ("macro_f1", "accuracy", "log_loss")
    rows = [
        [name, *(r[figure] for r in results if r["method"] == name for figure in figures)]
        for name in variants()
    ]
    print_table(["London, then Optima", *figures, *figures], rows)


def trips_to_recover(
    name: str, seed: int, change_at: int = 11_000, after: int = 9000
) -> int | None:
    """Until a stretch of 500 trips scores within 0.02 of the 5,000 before the change."""
    trips = simulate_city(change_at + after, seed=seed, changes=[Change(change_at, "habits")])
    stream = OfflineStream(load_config(preset=name).spec(), None)
    pairs = [
        (MODES.index(trip.mode), MODES.index(ballot.mode) if ballot.mode else -1)
        for trip, ballot in stream.run(trips, 0)
    ]
    before = ClassCounts(pairs[change_at - 5000 : change_at]).macro_f1()
    for end in range(change_at + 500, len(pairs), 50):
        if ClassCounts(pairs[end - 500 : end]).macro_f1() >= before - 0.02:
            return end - change_at
    return None


def recovery() -> None:
    rows = [
        [name, *(trips_to_recover(name, seed) or "never" for seed in range(3))]
        for name in ("default", "paper-ds-lgbm", "paper-lgbm-b1")
    ]
    print_table(["trips to recover", "seed 0", "seed 1", "seed 2"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", choices=["default", "delay", "ablation", "recovery"])
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    {
        "default": lambda: whole_streams(["london", "nts", "optima"], 0),
        "delay": lambda: whole_streams(["london", "nts"], 1000),
        "ablation": lambda: ablation(options.jobs),
        "recovery": recovery,
    }[options.figures]()
