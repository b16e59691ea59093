"""`modeshift study paper`."""

import os
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from ensemble.errors import ConfigError
from ensemble.host.workers.local import open_workers
from modeshift.cli.options import configure
from modeshift.cli.terminal import print_json, print_table, progress_bar, warn
from modeshift.studies.paper import PaperStudy, paper_methods, sized
from modeshift.wording import counted, printable

_FIGURES = ("macro_f1", "accuracy", "kappa", "drift_detections", "replacements")


def study(options: Namespace) -> None:
    config = configure(options)
    small = options.files if options.small == [] else options.small or []
    files = [*options.files, *small]
    if not files:
        raise ConfigError("give at least one survey FILE; see --help")
    if "-" in files:
        raise ConfigError("this study reads each file many times; give a path in place of -")
    methods = options.presets or paper_methods()
    streams = {file: sized(methods, small=file in small) for file in files}
    folder: Path = options.work_dir or user_cache_path("modeshift") / "study-paper"
    paper = PaperStudy(streams, config, folder, options.limit)
    for note in paper.notes:
        warn(note)
    steps = paper.steps_left
    warn(f"{counted(steps, 'step')} to run; finished ones are kept in {folder}")
    jobs = options.jobs or os.cpu_count()
    with open_workers(jobs, config.service.dask) as workers, progress_bar("steps", steps) as step:
        result = paper.run(workers, step)
    (print_json if options.json else _print_tables)(result)


def _print_tables(study: Mapping[str, Any]) -> None:
    streams = dict.fromkeys(result["stream"] for result in study["results"])
    for stream in streams:
        results = [result for result in study["results"] if result["stream"] == stream]
        print(printable(stream))
        print_table(
            ("method", "macro F1", "accuracy", "kappa", "detections", "replacements", "seconds"),
            (
                [result["method"], *map(result.get, _FIGURES), f"{result['seconds']:.1f}"]
                for result in sorted(results, key=lambda result: -result["macro_f1"])
            ),
        )
    if len(streams) > 1:
        print_table(("method", "mean rank"), study["mean_rank"].items(), digits=2)
