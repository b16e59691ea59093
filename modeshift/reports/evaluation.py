"""The page that `--report` writes."""

from collections.abc import Mapping, Sequence
from typing import Any

import plotly.graph_objects as go

from ensemble.labels.share_answers import ASSUMPTION
from ensemble.scores.events import Event
from ensemble.scores.results import CalibrationBin, TimelinePoint
from modeshift.evaluation.result import Evaluation
from modeshift.reports import tables
from modeshift.reports.page import chart, label, page, paragraph, section, table

_MARKS = {
    "detection": ("detection", "line-ns-open", "#8a94a3", 0.02),
    "promotion": ("promotion", "triangle-up", "#1a7f5a", 0.05),
    "alarm": ("alarm", "diamond", "#c2410c", 0.09),
    "shift": ("shift", "square", "#7c3aed", 0.13),
}
_DATES_ON_AN_AXIS = 6


def evaluation_report(
    name: str, result: Evaluation, timeline: Sequence[TimelinePoint], events: Sequence[Event]
) -> str:
    parts = [
        paragraph(f"{tables.headline(result)}. Each was predicted before its label was known."),
        table(*tables.scores_table(result)),
        *_shift_parts(result),
        *map(paragraph, tables.turnover_lines(result)),
        section(
            "Rolling macro F1",
            "A detection starts the training of a shadow model. A promotion puts it to use. "
            "An alarm says that the trips themselves have changed, beyond what chance explains.",
        ),
        chart(_rolling_figure(timeline, events), height=480),
        table(*tables.members_table(result)),
        paragraph(tables.drift_counts(result)),
        *map(paragraph, tables.alarm_lines(result)),
        section("Modes", "The predicted share is the mean of the probabilities."),
        table(*tables.modes_table(result)),
        *map(paragraph, tables.imbalance_lines(result)),
        *_shares_parts(result),
        *_importance_parts(result["importance"]),
        section("Confusion matrix", "Trips, shaded by their share of the mode that was taken."),
        chart(_confusion_figure(result["confusion"]), height=260 + 28 * len(result["confusion"])),
        section(
            "Calibration", "On the diagonal, the likeliest mode is taken as often as was said."
        ),
        chart(_calibration_figure(result["calibration"])),
    ]
    return page(f"modeshift on {name}", parts)


def _shift_parts(result: Evaluation) -> list[str]:
    if not result["shifts"]:
        return [section("Mode shifts", tables.NO_SHIFT)]
    parts = [section("Mode shifts", "Who takes other modes for the same kinds of trip.")]
    for line, shift in zip(tables.shift_lines(result), result["shifts"], strict=True):
        parts += [paragraph(line), table(*tables.shift_table(shift))]
    return parts


def _importance_parts(importance: Mapping[str, float]) -> list[str]:
    if not importance:
        return []
    bars = go.Bar(x=list(importance.values()), y=list(map(label, importance)), orientation="h")
    figure = go.Figure(bars).update_layout(
        xaxis={"title": "share of importance", "tickformat": ".0%"},
        yaxis={"type": "category", "autorange": "reversed"},
    )
    explanation = "How much the last models rely on each. It does not show what causes a choice."
    return [
        section("Features that matter", explanation),
        chart(figure, height=120 + 26 * len(importance)),
    ]


def _shares_parts(result: Evaluation) -> list[str]:
    if result["labelled"] == result["trips"]:
        return []
    explanation = (
        f"The shares of all {result['trips']:,} trips, from their probabilities and the "
        f"{result['labelled']:,} labels that the model asked for, with 95% intervals."
    )
    return [
        section("Estimated mode shares", explanation),
        chart(_shares_figure(result), height=160 + 32 * len(result["shares"])),
        table(*tables.shares_table(result)),
        paragraph(f"In this run, every request for a label was answered. In an app: {ASSUMPTION}"),
    ]


def _shares_figure(result: Evaluation) -> go.Figure:
    _, rows = tables.shares_table(result)
    rows = [row for row in rows if row[0] in result["shares"]]
    names = [label(row[0]) for row in rows]
    margins = {
        "array": [high - estimate for _, _, estimate, _, high in rows],
        "arrayminus": [estimate - low for _, _, estimate, low, _ in rows],
    }
    figure = go.Figure()
    estimates, true = [row[2] for row in rows], [row[1] for row in rows]
    figure.add_scatter(x=estimates, y=names, error_x=margins, name="estimated", mode="markers")
    marker = {"symbol": "x-thin-open", "color": "#1c2430", "size": 9}
    figure.add_scatter(x=true, y=names, name="true", mode="markers", marker=marker)
    return figure.update_layout(
        xaxis={"title": "share of trips", "tickformat": ".0%", "rangemode": "tozero"},
        yaxis={"type": "category", "autorange": "reversed"},
    )


def _rolling_figure(timeline: Sequence[TimelinePoint], events: Sequence[Event]) -> go.Figure:
    figure = go.Figure()
    labels = [point["at"] for point in timeline]
    hover = {"text": [tables.when(point) for point in timeline], "hoverinfo": "y+text+name"}
    for member in timeline[-1]["members"] if timeline else ():
        scores = [point["members"].get(member) for point in timeline]
        figure.add_scatter(
            x=labels, y=scores, name=member, mode="lines", line={"width": 1}, **hover
        )
    scores = [point["macro_f1"] for point in timeline]
    line = {"width": 3, "color": "#1c2430"}
    figure.add_scatter(x=labels, y=scores, name="ensemble", mode="lines", line=line, **hover)
    for kind, (name, symbol, colour, height) in _MARKS.items():
        marked = [event for event in events if event["type"] == kind]
        figure.add_scatter(
            x=[event["at"] for event in marked],
            y=[height] * len(marked),
            text=[
                f"{label(str(e.get('member') or e.get('text')))}<br>{tables.when(e)}"
                for e in marked
            ],
            hoverinfo="text+name",
            name=name,
            mode="markers",
            marker={"symbol": symbol, "color": colour, "size": 9},
        )
    return figure.update_layout(
        xaxis=_time_axis(timeline), yaxis={"title": "macro F1", "range": [0, 1]}
    )


def _time_axis(timeline: Sequence[TimelinePoint]) -> dict[str, Any]:
    """Labels need not be in the order of their dates, so dates only name the ticks."""
    dated = [point for point in timeline if "date" in point]
    if not dated:
        return {"title": "labels"}
    ticks, gap = dated[:1], dated[-1]["at"] / _DATES_ON_AN_AXIS
    for point in dated:
        if point["at"] - ticks[-1]["at"] >= gap and point["date"] != ticks[-1]["date"]:
            ticks.append(point)
    return {
        "tickvals": [point["at"] for point in ticks],
        "ticktext": [tables.day(point["date"]) for point in ticks],
    }


def _confusion_figure(confusion: Mapping[str, Mapping[str, int]]) -> go.Figure:
    modes = sorted(confusion, key=lambda mode: -sum(confusion[mode].values()))
    counts = [[confusion[taken].get(answer, 0) for answer in modes] for taken in modes]
    names = [label(mode) for mode in modes]
    heatmap = go.Heatmap(
        x=names,
        y=names,
        z=[[count / max(sum(row), 1) for count in row] for row in counts],
        text=counts,
        texttemplate="%{text:,}",
        colorscale="Blues",
        showscale=False,
    )
    return go.Figure(heatmap).update_layout(
        xaxis={"title": "predicted", "type": "category"},
        yaxis={"title": "taken", "type": "category", "autorange": "reversed"},
    )


def _calibration_figure(bins: Sequence[CalibrationBin]) -> go.Figure:
    figure = go.Figure()
    line = {"dash": "dot", "color": "#8a94a3"}
    figure.add_scatter(x=[0, 1], y=[0, 1], mode="lines", line=line, hoverinfo="skip")
    figure.add_scatter(
        x=[point["said"] for point in bins],
        y=[point["taken"] for point in bins],
        text=[f"{point['trips']:,} trips" for point in bins],
        mode="lines+markers",
        name="",
    )
    return figure.update_layout(
        xaxis_title="probability of the likeliest mode", yaxis_title="share taken", showlegend=False
    )
