"""Shifts and dates, on the terminal and in the HTML report."""

from html import escape

import pytest

from modeshift.cli.scores import print_scores
from modeshift.config.loading import load_config
from modeshift.datasets.city import simulate_city
from modeshift.evaluation.prequential import score
from modeshift.evaluation.streams import OfflineStream
from modeshift.reports.evaluation import evaluation_report

from support.trips import QUICK

MODE = "<img src=x onerror=alert(1)>"
SHIFT = {
    "type": "shift",
    "at": 1200,
    "text": f"The share of {MODE} is 25 points higher.",
    "changes": {MODE: 0.25},
    "intervals": {MODE: [0.2, 0.3]},
    "shares": {MODE: 0.4},
}


@pytest.fixture(scope="module")
def run():
    stream = OfflineStream(load_config(QUICK).spec(), None)
    return score(stream, simulate_city(300)), stream.timeline(), stream.events()


@pytest.mark.parametrize(
    ("shifts", "line"),
    [
        ([], "No mode shift was found."),
        ([SHIFT], f"Shift raised at label 1,200: {SHIFT['text']}"),
        ([SHIFT | {"date": "2026-03-09"}], f"Shift raised on 9 Mar 2026: {SHIFT['text']}"),
    ],
)
def test_the_terminal_and_the_report_list_the_shifts(run, capsys, shifts, line):
    result, timeline, events = run
    print_scores(result | {"shifts": shifts})
    assert line in capsys.readouterr().out
    report = evaluation_report("city", result | {"shifts": shifts}, timeline, events + shifts)
    body = report.partition("<body><h1>")[2]
    assert escape(line) in body
    assert MODE not in body
    assert ("<td>0.150</td><td>0.400</td><td>0.250</td>" in body) == bool(shifts)


def test_the_reports_time_axis_has_dates_where_trips_do(run):
    result, timeline, _ = run
    undated = [{key: point[key] for key in point if key != "date"} for point in timeline]
    ticks = '"ticktext":["1 Jan 2026"]'
    assert ticks in evaluation_report("city", result, timeline, [])
    assert ticks not in evaluation_report("city", result, undated, [])
