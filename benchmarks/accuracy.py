"""The accuracy figures of docs/results.md."""

import argparse
from typing import Any

from platformdirs import user_cache_path
from surveys import survey_path

from ensemble.host.workers.local import WorkerPool
from ensemble.members.settings import EnsembleSettings
from ensemble.model.presets import preset
from modeshift import evaluate
from modeshift.cli.terminal import print_table
from modeshift.config.loading import load_config
from modeshift.studies.paper import PaperStudy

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
    long, short, logistic, forest = default.members
    usual_rate = logistic.model_copy(update={"options": {}})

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
        "olr at River's usual rate": changed(members=(long, short, usual_rate, forest)),
        "no online members": changed(members=(long, short)),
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", choices=["default", "delay", "ablation"])
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    {
        "default": lambda: whole_streams(["london", "nts", "optima"], 0),
        "delay": lambda: whole_streams(["london", "nts"], 1000),
        "ablation": lambda: ablation(options.jobs),
    }[options.figures]()
