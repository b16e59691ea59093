import json

import numpy as np
import pytest

import modeshift
from modeshift.cli import main

from support.environment import real_survey
from support.panels import ROLES, SPLIT, only_some_label, panel


def holds(interval, value):
    return interval["low"] <= value <= interval["high"]


def test_a_scheme_is_behaviour_and_recruits_are_mix():
    frame, effects = panel(120, scheme=2, recruits=20)
    result = modeshift.compare(frame, split=SPLIT, **ROLES)
    assert (result["method"], result["travellers"]) == ("same travellers", 120)
    car, walk = result["changes"]["car"], result["changes"]["walk"]
    assert holds(car["behaviour"], effects.mean())
    assert car["behaviour"]["high"] < 0 < walk["mix"]["low"]
    assert car["total"]["estimate"] == pytest.approx(car["after"] - car["before"])
    assert car["after"] == pytest.approx((frame[frame.time > SPLIT]["mode"] == "car").mean())
    assert "season" in result["notes"][1]


def test_it_needs_only_some_peoples_labels():
    frame, effects = panel(150, scheme=3)
    result = modeshift.compare(only_some_label(frame, 3), split=SPLIT, by="side", **ROLES)
    north, south = (part["changes"]["car"]["behaviour"] for part in result["parts"])
    assert result["travellers"] == 50
    assert holds(result["changes"]["car"]["behaviour"], effects.mean())
    assert holds(south, 0)
    assert north["high"] < -0.1


def test_a_control_group_takes_the_season_out(tmp_path, capsys):
    frame, _ = panel(120, season=2)
    frame.to_csv(file := tmp_path / "trips.csv", index=False)
    command = ["compare", str(file), "--traveller", "person", "--time", "time", "--split", SPLIT]
    found = []
    for control in ([], ["--control", "side=South"]):
        assert main([*command, "--json", *control]) == 0
        found.append(json.loads(capsys.readouterr().out)["changes"]["car"]["behaviour"])
    assert found[0]["high"] < -0.15
    assert holds(found[1], 0)


def test_other_people_on_longer_trips_are_mix_even_with_a_running_number():
    frame, _ = panel(3000, 1)
    frame["wave"] = np.where(frame.km * np.random.default_rng(1).lognormal(0, 1, 3000) > 3, 2, 1)
    frame = frame.sort_values("wave").assign(number=range(3000))
    result = modeshift.compare(frame, split="wave=1,2", **ROLES)
    walk = result["changes"]["walk"]
    assert result["method"] == "like trips"
    assert holds(walk["behaviour"], 0)
    assert walk["mix"]["high"] < -0.1


def test_the_parts_of_a_change_in_co2_add_up():
    frame, _ = panel(40, scheme=3)
    options = {"measure": "co2", "distance": "km", "co2": {"car": 170, "bus": 80}}
    changes = modeshift.compare(frame, split=SPLIT, **ROLES, **options)["changes"]
    later = frame[frame.time > SPLIT].groupby("mode").km.sum()
    assert changes["car"]["after"] == pytest.approx(
        170 * later.car / (170 * later.car + 80 * later.bus)
    )
    assert changes["car"]["behaviour"]["estimate"] == pytest.approx(
        -changes["bus"]["behaviour"]["estimate"]
    )
    assert "walk" not in changes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": "March"}, "must be a day"),
        ({"split": "side=north"}, "two values"),
        ({"split": "side=north,sooth"}, "no trip has 'sooth'"),
        ({"split": "2030-01-01"}, "no trip has a mode"),
        ({"split": SPLIT, "control": "side"}, "COL=VALUE"),
    ],
)
def test_a_wrong_split_is_named(options, message):
    with pytest.raises(modeshift.ModeshiftError, match=message):
        modeshift.compare(panel(6, 6)[0], **ROLES, **options)


def test_transit_fell_among_the_same_commuters():
    file = real_survey("tbi-recall.csv.gz")
    result = modeshift.compare(file, split="wave=before,2021", traveller="person", ignore="weight")
    total = result["changes"]["transit"]["total"]
    assert (result["method"], result["travellers"]) == ("same travellers", 5314)
    assert total["estimate"] == pytest.approx(-0.03, abs=0.0005)
    assert total["high"] - total["estimate"] < 0.008
