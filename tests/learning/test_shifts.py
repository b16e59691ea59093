"""Mode shifts, on simulated trips whose changes are known."""

import pickle

import numpy as np
import orjson
import pytest

from ensemble.numerics.softmax import softmax
from modeshift import SurveyTrip
from modeshift.config.loading import load_config
from modeshift.evaluation.prequential import score
from modeshift.evaluation.streams import OfflineStream

MODES = ("walk", "bus", "car")
CHANGE, LENGTH = 3600, 6200
FIRST_OF_MARCH = 1_772_323_200
MEMBER = {"name": "tree", "learner": "tree", "strategy": {"tests": [], "first_fit": 10**5}}
CONFIG = {"preset": "paper-onb", "ensemble": {"members": [MEMBER]}}


def people(household=1):
    draw = np.random.default_rng(0)
    homes = LENGTH // household + 1
    columns = draw.uniform(0, 10, homes), draw.integers(18, 80, homes), draw.integers(0, 2, homes)
    luck = draw.gumbel(size=(homes, 3))
    return [each.repeat(household, axis=0)[:LENGTH] for each in (*columns, luck)]


def stream(km, age, woman, luck, change=0):
    """The trips, a hundred a day, and the true change in each one's probabilities."""
    usual = np.column_stack([2 - 0.7 * km, 0 * km, 0.8 + 0 * km])
    utilities = usual + change * (np.arange(LENGTH) >= CHANGE)[:, None]
    trips = [
        SurveyTrip(
            row,
            {"km": km[row].item(), "age": float(age[row]), "sex": "mf"[woman[row]]},
            MODES[mode],
            time=FIRST_OF_MARCH + row * 864.0,
        )
        for row, mode in enumerate((utilities + luck).argmax(axis=1))
    ]
    return trips, (softmax(utilities) - softmax(usual))[CHANGE:]


def shifts(trips, config=CONFIG):
    offline = OfflineStream(load_config(config).spec(), None)
    found = score(offline, trips)["shifts"]
    assert not [event for event in offline.events() if event["type"] == "failure"]
    assert offline.status()["mode_shifts"] == len(found)
    return orjson.loads(orjson.dumps(found))


def test_a_shift_names_its_group_its_size_and_its_date():
    km, age, *rest = people()
    group = (age < 40) & (km > 4)
    trips, truth = stream(km, age, *rest, np.outer(group, [0, 0, -3]))
    (shift,) = shifts(trips)
    assert CHANGE < shift["at"] <= CHANGE + 1200
    assert shift["since"] == pytest.approx(CHANGE, abs=150)
    assert sorted(shift["features"]) == ["age", "km"]
    assert shift["changes"]["car"] == pytest.approx(truth[group[CHANGE:], 2].mean(), abs=0.1)
    assert sum(shift["changes"].values()) == pytest.approx(0, abs=1e-3)
    assert shift["since_date"] in ("2026-04-05", "2026-04-06", "2026-04-07")
    assert " April 2026, among trips where " in shift["text"]
    assert shift["date"] > shift["since_date"]


def test_two_groups_that_trade_a_mode_are_seen():
    km, age, woman, luck = people()
    (shift,) = shifts(stream(km, age, woman, luck, np.outer(2 * woman - 1, [0, 1.2, 0]))[0])
    (condition,) = shift["group"]
    assert condition["feature"] == "sex"
    assert (shift["intervals"]["bus"][0] > 0) == (condition["category"] == "f")


def test_a_change_for_everyone_is_one_event_with_no_group_and_survives_a_snapshot():
    trips, truth = stream(*people(), np.array([0, 1.2, 0]))
    (shift,) = shifts(trips)
    assert (shift["features"], shift["at"] <= CHANGE + 600) == ([], True)
    low, high = shift["intervals"]["bus"]
    assert low < truth[:, 1].mean() < high
    offline = OfflineStream(load_config(CONFIG).spec(), None)
    for start in range(0, 4500, 750):
        list(offline.run(trips[start : start + 750], 0))
        offline = pickle.loads(pickle.dumps(offline))
    assert [event for event in offline.events() if event["type"] == "shift"] == [shift]
    assert shifts(trips[:4500], CONFIG | {"alarms": {"shifts": False}}) == []


def test_other_trips_are_no_shift():
    km, *rest = people()
    km[CHANGE:] /= 2.5
    trips, _ = stream(km, *rest)
    walked = [trip.mode == "walk" for trip in trips]
    assert np.mean(walked[CHANGE:]) > np.mean(walked[:CHANGE]) + 0.15
    assert shifts(trips) == []


def test_households_that_travel_alike_are_no_shift():
    assert shifts(stream(*people(household=8))[0]) == []


def test_trips_with_no_features_can_shift():
    trips = [SurveyTrip(row, {}, MODES[row % 3 if row < 2000 else 0]) for row in range(2600)]
    (shift,) = shifts(trips)
    assert shift["text"].startswith("Since about label 2,00")
    assert "among all trips, the share of walk is 67 points higher" in shift["text"]
