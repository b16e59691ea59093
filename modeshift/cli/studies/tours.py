"""`modeshift study tours`."""

from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from modeshift.cli.options import configure
from modeshift.cli.terminal import print_json, print_table, progress_bar, warn
from modeshift.studies.opening import open_for_study
from modeshift.studies.tours.study import FOLDS, PAPERS_PAIR, study_tours

_FIGURES = {
    "accuracy": "accuracy",
    "mean_recall": "mean recall",
    "mean_precision": "mean precision",
    "later_accuracy": "later trips' accuracy",
}
_PAIRS_SHOWN = 3


def study(options: Namespace) -> None:
    survey = open_for_study(options.files[0], configure(options), warn, options.limit)
    with progress_bar("folds", FOLDS) as step:
        result = study_tours(survey, warn, step)
    (print_json if options.json else _print_tables)(result)


def _print_tables(study: Mapping[str, Any]) -> None:
    print(
        f"{study['trips']:,} trips in {study['tours']:,} tours, of which "
        f"{study['incomplete_tours']:,} start or end away from home. "
        f"{study['folds']} folds of whole {study['held_out']}s.\n"
    )
    mixed = [r for r in study["results"] if r["conditional"] not in (None, r["unconditional"])]
    plain = [result for result in study["results"] if result not in mixed]
    learners = [result["unconditional"] for result in plain]
    plain.sort(key=lambda result: learners.index(result["unconditional"]))
    print_table(
        ("learner", "anchor", *_FIGURES.values()),
        ([r["unconditional"], r["anchor"], *map(r.get, _FIGURES)] for r in plain),
    )

    print("Mixed pairs, anchor estimated: the paper's, then the best by accuracy and by recall.")
    shown = [r for r in mixed if (r["unconditional"], r["conditional"]) == PAPERS_PAIR]
    for figure in ("accuracy", "mean_recall"):
        best = sorted(mixed, key=lambda result: -result[figure])[:_PAIRS_SHOWN]
        shown += [result for result in best if result not in shown]
    print_table(
        ("first trip", "later trips", *_FIGURES.values()),
        ([r["unconditional"], r["conditional"], *map(r.get, _FIGURES)] for r in shown),
    )
    baselines = study["baselines"]
    print(
        f"The majority mode has an accuracy of {baselines['majority_accuracy']:.3f}. Repeating the "
        f"known anchor has {baselines['repeat_anchor_later_accuracy']:.3f} on the "
        f"{study['later_trips']:,} later trips."
    )
