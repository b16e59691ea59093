import csv
import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t

import modeshift
from modeshift.cli import main

from support.browser import chromium
from support.panels import ROLES, SPLIT, only_some_label, panel

OPTIONS = ["--target", "mode", "--traveller", "person", "--time", "time"]


def test_weighted_shares_and_their_errors_by_household_are_those_of_the_textbook():
    frame, _ = panel(200, 4)
    number = frame.person.str[1:].astype(int)
    frame = frame.assign(home=number // 2, person=number % 2, w=1 + number // 2 % 3)
    result = modeshift.shares(frame, **ROLES, weight="w", household="home")
    share = np.average(frame["mode"] == "car", weights=frame.w)
    residuals = (frame.w * ((frame["mode"] == "car") - share)).groupby(frame.home).sum()
    error = np.sqrt((residuals**2).sum() * 100 / 99) / frame.w.sum()
    car = result["shares"]["car"]
    assert [car["estimate"], car["low"], car["high"]] == pytest.approx([share] * 3, abs=1e-12)
    assert car["population_high"] - share == pytest.approx(t.ppf(0.975, 99) * error, rel=0.01)
    assert (result["travellers"], result["assumption"], result["notes"]) == (200, None, [])


def test_intervals_hold_when_a_quarter_of_the_people_label():
    held = []
    for seed in range(8):
        frame, _ = panel(80, 15, seed)
        result = modeshift.shares(only_some_label(frame, 4), **ROLES)
        true = frame["mode"].value_counts(normalize=True)
        held += [
            s["low"] <= true[m] <= s["high"] < s["low"] + 0.35 for m, s in result["shares"].items()
        ]
        assert (result["trips"], result["labelled"]) == (1200, 300)
        assert (result["travellers"], result["labelling_travellers"]) == (80, 20)
    assert np.mean(held) >= 0.85


@pytest.mark.parametrize("every", [20, 100])
def test_too_few_who_label_give_wide_intervals_and_the_reason(every):
    result = modeshift.shares(only_some_label(panel(60, 10)[0], every), **ROLES)
    assert all(its["high"] - its["low"] > 0.4 for its in result["shares"].values())
    assert "Too few travellers" in result["notes"][0]


def test_kilometres_and_co2_name_what_they_leave_out():
    frame = pd.DataFrame(
        {"metres": [1000, 3000, 6000, None], "mode": ["walk", "car", "bus", "car"]}
    )
    options = {"distance": "metres", "distance_unit": "m"}
    km = modeshift.shares(frame, measure="km", **options)
    assert {m: s["amount"] for m, s in km["shares"].items()} == {"walk": 1, "car": 3, "bus": 6}
    assert "1 of the 4 trips have no distance" in km["notes"][1]
    co2 = modeshift.shares(frame, measure="co2", co2={"Car": 200, "bus": 50}, **options)
    assert {m: s["amount"] for m, s in co2["shares"].items()} == pytest.approx(
        {"car": 0.6, "bus": 0.3}
    )
    assert co2["shares"]["car"]["estimate"] == pytest.approx(2 / 3)
    assert co2["notes"][-1].endswith("factor: walk.")
    with pytest.raises(modeshift.TripError, match=r"\[shares.co2\]"):
        modeshift.shares(frame, measure="co2", **options)
    with pytest.raises(modeshift.SurveyError, match="no trip has a distance"):
        modeshift.shares(frame, measure="km")


def test_rows_that_were_no_trip_do_not_count():
    frame = pd.DataFrame({"km": range(8), "mode": ["walk", "car", "error", None] * 2})
    with pytest.warns(UserWarning, match="labelled as no trip"):
        result = modeshift.shares(frame, {"schema": {"not_trips": ["error"]}})
    assert (result["trips"], result["labelled"], result["travellers"]) == (6, 4, None)


def test_small_groups_are_withheld_and_text_stays_text(tmp_path, capsys):
    frame, _ = panel(12, 5)
    frame["side"] = np.where(frame.person.isin(["p0", "p1"]), "tiny", "=<b>big")
    frame.to_csv(file := tmp_path / "trips.csv", index=False)
    table, page = tmp_path / "out.csv", tmp_path / "out.html"
    command = ["shares", str(file), *OPTIONS, "--by", "side", "--output", str(table)]
    assert main([*command, "--report", str(page), "--json"]) == 0
    assert "1 group is withheld" in json.loads(capsys.readouterr().out)["notes"][-1]
    assert {row["side"] for row in csv.DictReader(table.open())} == {"(all)", "'=<b>big"}
    assert "=&lt;b&gt;big" in (html := page.read_text())
    assert not [word for word in ("tiny", "<script", "model", "predict", " label") if word in html]
    assert main([*command, "--min-travellers", "1"]) == 0
    assert "tiny" in table.read_text()
    assert main([*command, "--min-travellers", "13"]) == 2
    assert "tiny" in table.read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--every", "week"], "--every needs the trips' dates"),
        (["--by", "sied"], "no column has that name"),
        (["--time-zone", "Europe/Londn"], "Europe/London"),
        (["--time", "time", "--since", "2030-01-01"], "no trip is dated"),
    ],
)
def test_a_wrong_option_is_named(options, message, tmp_path, capsys):
    panel(6, 3)[0].to_csv(file := tmp_path / "trips.csv", index=False)
    assert main(["shares", str(file), *options]) != 0
    assert message in capsys.readouterr().err


def test_init_suggests_a_time_zone(tmp_path, capsys):
    frame, _ = panel(10, 10)
    frame.assign(time=frame.time + "+08:00").to_csv(file := tmp_path / "trips.csv", index=False)
    assert main(["init", str(file), *OPTIONS]) == 0
    assert '# time_zone = "Etc/GMT-8"' in capsys.readouterr().out


@pytest.mark.slow
def test_each_report_prints_on_one_sheet(tmp_path):
    frame, _ = panel(60, 40)
    frame["mode"] += " of kind " + (frame.index % 5).astype(str)
    only_some_label(frame, 3).to_csv(file := tmp_path / "trips.csv", index=False)
    report = tmp_path / "report.html"
    with chromium() as browser:
        page = browser.new_page()
        for command in (["shares"], ["compare", "--split", SPLIT, "--control", "side=south"]):
            given = [str(file), *OPTIONS, "--every", "week", "--by", "side"]
            assert main([*command, *given, "--report", str(report)]) == 0
            page.goto(report.as_uri())
            assert page.locator("svg rect").count() == 9
            for paper in ("A4", "Letter"):
                assert b"/Count 1\n" in page.pdf(format=paper)
