"""The tables and the plot, from whichever results there are."""

import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean

import pandas as pd
import plotly.graph_objects as go

from adaptation.scoring import Result
from adaptation.streams import CHANGES

Results = Mapping[str, Mapping[str, Result]]
"""Those of one base, by method and then by change."""

TRUTH, OLD_TRUTH = "truth", "old-truth"
_ROLLING = 250
_OFFLINE = ["--disable-background-networking", "--disable-component-update"]


def tables(base: str, results: Results) -> str:
    """Markdown. A dash marks what was not run, or does not apply."""
    changes = [change for change in CHANGES if any(change in each for each in results.values())]
    regrets = [
        [f"`{method}`", *_regrets(each, changes)]
        for method, each in results.items()
        if method != TRUTH
    ]
    others = [[f"`{method}`", *_others(each, changes)] for method, each in results.items()]
    header = [
        base,
        "Labels until the new mode is predicted",
        "Labels until the closed line is not",
        "Detections, calm",
        "Detections, mean of the changes",
        "Seconds a stream",
    ]
    return f"{_table([f'Regret, {base}', *changes, 'Mean'], regrets)}\n{_table(header, others)}"


def _regrets(results: Mapping[str, Result], changes: Sequence[str]) -> list[str]:
    means = [fmean(results[change].regret) if change in results else None for change in changes]
    return [*(_mean([each], 3) for each in means), _mean(means, 3)]


def _others(results: Mapping[str, Result], changes: Sequence[str]) -> Iterator[str]:
    for change in ("new-mode", "closed-line"):
        if change not in results:
            yield "-"
        else:
            labels = results[change].labels_to_follow
            yield "never" if labels is None else f"{labels:,}"
    detections = {change: each.detections for change, each in results.items()}
    yield _mean([detections.get("calm")], 0)
    yield _mean([detections.get(change) for change in changes if change != "calm"], 1)
    yield _mean([results[change].seconds if change in results else None for change in changes], 1)


def _mean(values: Sequence[float | None], digits: int) -> str:
    """A mean over some of the streams could not be compared with one over all."""
    known = [value for value in values if value is not None]
    return f"{fmean(known):.{digits}f}" if known and len(known) == len(values) else "-"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head, *body = (f"| {' | '.join(row)} |\n" for row in [header, *rows])
    return f"{head}{'|---' * len(header)}|\n{''.join(body)}"


def recovery_plot(base: str, change: str, results: Results) -> go.Figure:
    figure = go.Figure()
    for method, each in results.items():
        if change in each and method != TRUTH:
            regret = pd.Series(each[change].regret)
            points = regret.rolling(_ROLLING, min_periods=1).mean()[49::50]
            line = {"color": "grey", "dash": "dot"} if method == OLD_TRUTH else {}
            width = 3.5 if method == "default" else 1.5
            figure.add_scatter(
                x=points.index + 1, y=points, name=method, mode="lines", line=line, line_width=width
            )
    return figure.update_layout(
        template="plotly_white",
        title=f"Recovery after a change ({base}, {change})",
        xaxis={"title": "Labels since the change", "rangemode": "tozero"},
        yaxis={"title": f"Regret, mean of the last {_ROLLING} trips (log scale)", "type": "log"},
        yaxis_dtick="D2",
        yaxis_tickformat="~g",
        margin={"t": 50, "b": 50, "l": 70, "r": 10},
    )


def save_plot(figure: go.Figure, folder: Path) -> Path:
    """As SVG. Plotly needs a browser to draw that, so without Chromium it is a web page."""
    from playwright.sync_api import sync_playwright

    page_path, svg_path = folder / "recovery.html", folder / "recovery.svg"
    figure.write_html(page_path, div_id="plot")
    if (chromium := shutil.which("chromium")) is None:
        return page_path
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=_OFFLINE).new_page()
        page.goto(page_path.resolve().as_uri())
        image = {"format": "svg", "width": 820, "height": 420, "imageDataOnly": True}
        svg = page.evaluate("image => Plotly.toImage('plot', image)", image)
    svg_path.write_text(svg, encoding="utf-8")
    return svg_path
