"""A run's result as tables."""

from collections.abc import Mapping
from typing import Any

from modeshift.cli.terminal import print_table, warn

_BASELINES = {"majority": "majority mode", "last_label": "repeat the last label"}


def print_scores(result: Mapping[str, Any]) -> None:
    delay = f", each label {result['label_delay']:,} trips late" if result["label_delay"] else ""
    print(f"{result['trips']:,} trips in {result['seconds']:.1f} s{delay}\n")
    figures = ("macro_f1", "accuracy", "kappa", "log_loss", "calibration_error")
    rivals = {"modeshift": result} | {_BASELINES[n]: s for n, s in result["baselines"].items()}
    print_table(
        ("", "macro F1", "accuracy", "kappa", "log loss", "calibration error"),
        ([name, *map(scores.get, figures)] for name, scores in rivals.items()),
    )
    figures_by_mode = ("trips", "precision", "recall", "f1", "share", "expected_share")
    modes = sorted(result["per_mode"].items(), key=lambda item: -item[1]["trips"])
    print_table(
        ("mode", "trips", "precision", "recall", "F1", "share", "predicted share"),
        ([mode, *map(scores.get, figures_by_mode)] for mode, scores in modes),
    )
    counts = ("name", "rolling_f1", "weight", "detections", "replacements", "rejections")
    print_table(
        ("member", "recent F1", "weight", "detections", "replacements", "rejections"),
        ([member[count] for count in counts] for member in result["members"]),
    )
    print(f"{result['drift_detections']} drift detections, {result['replacements']} replacements")


def warn_of_failures(result: Mapping[str, Any]) -> None:
    for member in result["members"]:
        if member["failures"]:
            times = f"{member['failures']:,} times"
            warn(f"member {member['name']} failed {times}, last with {member['last_failure']}")
