"""A run's result as tables, for the terminal and for reports alike."""

from collections.abc import Mapping
from datetime import date
from typing import Any

from ensemble.scores.events import Event, ShiftEvent
from ensemble.scores.imbalance import ENOUGH_TRIPS
from ensemble.scores.results import TimelinePoint
from modeshift.evaluation.late_labels import written
from modeshift.evaluation.result import Evaluation

Table = tuple[list[str], list[list[Any]]]
"""A header, and rows."""

_WHOSE = {"known": "modeshift, known travellers", "newcomers": "modeshift, newcomers"}
NO_SHIFT = "No mode shift was found."

_BASELINES = {
    "majority": "majority mode",
    "last_label": "repeat the last label",
    "traveller_last_mode": "repeat the traveller's last mode",
}


def headline(result: Evaluation) -> str:
    delay = f", each label {result['label_delay']:,} trips late" if result["label_delay"] else ""
    if "label_delay_seconds" in result:
        delay = f", each label {written(result['label_delay_seconds'])} late"
    asked = f", {result['labelled']:,} of them labelled" * (result["labelled"] < result["trips"])
    return f"{result['trips']:,} trips in {result['seconds']:.1f} s{asked}{delay}"


def drift_counts(result: Evaluation) -> str:
    return (
        f"Detections (retraining triggers): {result['drift_detections']}. "
        f"Replacements: {result['replacements']}. Alarms: {result['drift_alarms']}."
    )


def alarm_lines(result: Evaluation) -> list[str]:
    return [f"Alarm {when(alarm)}: {alarm['text']}" for alarm in result["alarms"]]


def shift_lines(result: Evaluation) -> list[str]:
    return [f"Shift raised {when(shift)}: {shift['text']}" for shift in result["shifts"]]


def turnover_lines(result: Evaluation) -> list[str]:
    return [f"Turnover raised {when(each)}: {each['text']}" for each in result["turnovers"]]


def when(moment: Event | TimelinePoint) -> str:
    return f"on {day(moment['date'])}" if "date" in moment else f"at label {moment['at']:,}"


def day(iso_date: str) -> str:
    parsed = date.fromisoformat(iso_date)
    return f"{parsed.day} {parsed:%b %Y}"


def imbalance_lines(result: Evaluation) -> list[str]:
    figures = result["imbalance"]
    flag = f", over the threshold of {figures['gap_threshold'] * 100:g}" * figures["gap_exceeded"]
    return [
        f"Imbalance: {figures['ratio']:.1f} trips of {figures['majority']} to one of "
        f"{figures['minority']}. Their gap in recall is {figures['gap'] * 100:.1f} points{flag}.",
        f"Worst gap among modes with {ENOUGH_TRIPS} trips or more: "
        f"{figures['worst_gap'] * 100:.1f} points, {figures['best_served']} against "
        f"{figures['worst_served']}. Balanced accuracy: {figures['balanced_accuracy']:.3f}. "
        f"Largest error in a share: {figures['share_error'] * 100:.2f} points.",
    ]


def scores_table(result: Evaluation) -> Table:
    rivals: dict[str, Mapping[str, Any]] = {"modeshift": result}
    if "weighted" in result:
        rivals["modeshift, weighted"] = result["weighted"]
    rivals |= {_WHOSE[whose]: its for whose, its in sorted(result.get("by_traveller", {}).items())}
    rivals |= {_BASELINES[name]: scores for name, scores in result["baselines"].items()}
    titles = {
        "macro_f1": "macro F1",
        "accuracy": "accuracy",
        "kappa": "kappa",
        "log_loss": "log loss",
        "calibration_error": "calibration error",
    }
    return _tabulate("", rivals, titles)


def modes_table(result: Evaluation) -> Table:
    modes = dict(sorted(result["per_mode"].items(), key=lambda item: -item[1]["trips"]))
    titles = {name: name for name in ("trips", "precision", "recall")}
    titles |= {"f1": "F1", "share": "share", "expected_share": "predicted share"}
    if "weighted" not in result:
        return _tabulate("mode", modes, titles)
    shares = result["weighted"]["shares"]
    rows = {mode: {**its, "weighted": shares.get(mode, 0.0)} for mode, its in modes.items()}
    return _tabulate("mode", rows, titles | {"weighted": "weighted share"})


def shares_table(result: Evaluation) -> Table:
    """A mode that no label has shown has no estimate."""
    true = {mode: its["share"] for mode, its in result["per_mode"].items()}
    if "weighted" in result:
        true = result["weighted"]["shares"]
    true = dict.fromkeys(result["shares"], 0.0) | true
    modes = {
        mode: {"true": true[mode], **result["shares"].get(mode, {})}
        for mode in sorted(true, key=lambda mode: -true[mode])
    }
    titles = {"true": "true share", "estimate": "estimated", "low": "95% from", "high": "to"}
    return _tabulate("mode", modes, titles)


def shift_table(shift: ShiftEvent) -> Table:
    """The group's shares, with the largest change first."""
    rows: list[list[Any]] = []
    for mode, change in sorted(shift["changes"].items(), key=lambda item: -abs(item[1])):
        after = shift["shares"][mode]
        before = min(max(after - change, 0.0), 1.0)
        rows.append([mode, before, after, change, *shift["intervals"][mode]])
    return ["mode", "share before", "after", "change", "95% from", "to"], rows


def members_table(result: Evaluation) -> Table:
    titles = {name: name for name in ("weight", "detections", "replacements", "rejections")}
    members = {member["name"]: member for member in result["members"]}
    return _tabulate("member", members, {"rolling_f1": "recent F1", **titles})


def _tabulate(
    corner: str, rows: Mapping[str, Mapping[str, Any]], titles: Mapping[str, str]
) -> Table:
    return [corner, *titles.values()], [[name, *map(row.get, titles)] for name, row in rows.items()]


def as_cell(value: Any, digits: int = 3) -> str:
    if isinstance(value, float):
        return f"{round(value, digits) + 0.0:.{digits}f}"
    if isinstance(value, int):
        return f"{value:,}"
    return "" if value is None else str(value)
