"""A change of behaviour and a change of people, on a simulated panel whose truth is known."""

import pickle

import numpy as np
import pytest
from scipy import stats

from drift.by_traveller import Mean, change_within, units_of
from drift.concept import p_by_traveller
from ensemble.members.tastes import constants
from ensemble.numerics.softmax import softmax
from modeshift import Ensemble, SurveyTrip
from modeshift.config.loading import load_config
from modeshift.evaluation.prequential import score
from modeshift.evaluation.streams import OfflineStream

MODES = ("walk", "bus", "car")
CHANGE, LENGTH, PEOPLE = 4000, 6400, 150
FIRST_OF_MARCH = 1_772_323_200
IDLE = {"name": "tree", "learner": "tree", "strategy": {"tests": [], "first_fit": 10**5}}
MONITORS = {"preset": "paper-onb", "ensemble": {"members": [IDLE]}, "travellers": {"max_trips": 1}}
LOGIT = [{"name": "olr", "learner": "online-logistic"}]
TASTES = {"ensemble": {"members": LOGIT, "tastes": True}, "alarms": {"shifts": False}}


class Panel:
    """People with tastes, a hundred trips a day. The last fifty take part only if a test says."""

    def __init__(self):
        draw = np.random.default_rng(0)
        self.tastes, self.age = (
            draw.normal(size=(PEOPLE + 50, 3)),
            draw.integers(18, 80, PEOPLE + 50),
        )
        keenness = draw.lognormal(0, 0.7, PEOPLE)
        self.who = draw.choice(PEOPLE, LENGTH, p=keenness / keenness.sum())
        self.km, self.luck = draw.uniform(0, 10, LENGTH), draw.gumbel(size=(LENGTH, 3))
        self.later, self.every_fourth = np.arange(LENGTH) >= CHANGE, np.arange(LENGTH) % 4 == 0
        self.change = np.zeros((LENGTH, 3))

    @property
    def utilities(self):
        usual = np.column_stack([2 - 0.7 * self.km, 0 * self.km, 0.8 + 0 * self.km])
        return usual + self.tastes[self.who] + self.change

    def trips(self, *, named=None):
        modes = (self.utilities + self.luck).argmax(axis=1)
        return [
            SurveyTrip(
                row,
                {"km": self.km[row].item(), "age": float(self.age[who])},
                MODES[modes[row]],
                traveller_id=named(row) if named else f"p{who}",
                time=FIRST_OF_MARCH + row * 864.0,
            )
            for row, who in enumerate(self.who)
        ]


def run(trips, config=MONITORS, watchers=()):
    offline = OfflineStream(load_config(config).spec(), None)
    result = score(offline, trips, watchers=watchers)
    assert not [event for event in offline.events() if event["type"] == "failure"]
    assert offline.status()["turnovers"] == len(result["turnovers"])
    return result


def test_people_who_change_are_a_shift_that_says_on_how_many_it_rests():
    panel = Panel()
    group, before = panel.later & (panel.age[panel.who] < 45), softmax(panel.utilities)
    panel.change[group, 2] = -2.5
    result = run(panel.trips())
    (shift,) = result["shifts"]
    assert (shift["features"], result["turnovers"]) == (["age"], [])
    assert shift["since"] == pytest.approx(CHANGE, abs=200)
    low, high = shift["intervals"]["car"]
    assert low < (softmax(panel.utilities) - before)[group, 2].mean() < high
    assert 40 < shift["travellers"] <= len(set(panel.who[group])) + 5
    assert f"rests on {shift['travellers']} people" in shift["text"]


@pytest.mark.parametrize(("kind", "sign"), [("joined", 1), ("left", -1)])
def test_people_who_join_or_leave_are_a_turnover_and_no_shift(kind, sign):
    panel = Panel()
    theirs = (panel.later == (kind == "joined")) & panel.every_fourth
    panel.who[theirs] = PEOPLE + np.arange(theirs.sum()) % 50
    panel.tastes[PEOPLE:, 1] += 4
    result = run(panel.trips())
    (turnover,) = result["turnovers"]
    assert (result["shifts"], turnover["kind"]) == ([], kind)
    assert 50 <= turnover["travellers"] <= 60
    assert 0.05 < sign * turnover["changes"]["bus"] < 0.25
    assert " bus far more than the rest" in turnover["text"]


@pytest.mark.parametrize("what", ["changes", "leaves"])
def test_one_busy_person_raises_nothing(what):
    panel = Panel()
    hers = panel.every_fourth & (~panel.later | (what == "changes"))
    panel.who[hers], panel.tastes[PEOPLE] = PEOPLE, [0, 0, 9]
    panel.change[hers & panel.later, 2] = -18
    result = run(panel.trips())
    assert result["shifts"] == result["turnovers"] == []


def test_where_nobody_returns_like_trips_are_compared_by_traveller():
    panel = Panel()
    panel.who = np.random.default_rng(1).integers(PEOPLE, size=LENGTH // 4).repeat(4)
    panel.change[panel.later, 1] = 1.5
    (shift,) = run(panel.trips(named=lambda row: f"p{row // 4}"))["shifts"]
    assert shift["changes"]["bus"] > 0.1
    assert shift["travellers"] == pytest.approx(shift["trips"] / 4, abs=2)


def test_tastes_bring_the_probabilities_nearer_to_the_truth():
    panel, regrets = Panel(), []
    truth = softmax(panel.utilities)[1500:2500]
    for tastes in (False, True):
        said = []
        config = TASTES | {"ensemble": {"members": LOGIT, "tastes": tastes}}
        result = run(panel.trips()[:2500], config, [said.append])
        predicted = [[ballot.probabilities[mode] for mode in MODES] for _, ballot in said[1500:]]
        regrets.append(stats.entropy(truth, predicted, axis=1).mean())
    assert regrets[1] < 0.85 * regrets[0]
    known, newcomers = (result["by_traveller"][whose] for whose in ("known", "newcomers"))
    assert newcomers["trips"] == len(set(panel.who[:2500])) == 2500 - known["trips"]
    assert known["log_loss"] < newcomers["log_loss"]


def test_tastes_follow_a_person_who_changes_and_go_with_an_erasure():
    model, draw = Ensemble(TASTES), np.random.default_rng(0)

    def her_vote():
        members = model.predict({"km": 1}, traveller_id="ann", explain=True).members
        return members[-1]["probabilities"]

    for trip in range(900):
        model.learn({"km": 1}, MODES[draw.integers(3)], traveller_id=f"p{trip % 40}")
        if trip % 3 == 0:
            model.learn({"km": 1}, "car" if trip < 600 else "walk", traveller_id="ann")
        if trip == 599:
            assert her_vote()["car"] > 0.9
    assert her_vote()["walk"] > 0.7
    model.erase("ann")
    assert her_vote()["walk"] < 0.45


def test_constants_are_kept_for_a_bounded_number_of_travellers(monkeypatch):
    monkeypatch.setattr(constants, "MOST_TRAVELLERS", 10)
    table, sizes = constants.Constants(), []
    for traveller in range(1, 201):
        table.learn(traveller, np.zeros(3), traveller % 3)
        sizes.append(len(pickle.dumps(table)))
    assert sizes[-1] == sizes[20]
    assert (table.of(200, 3).argmax(), table.of(5, 3).tolist()) == (2, [0, 0, 0])


def test_equal_travellers_give_students_paired_test():
    before, after = np.random.default_rng(0).normal(size=(2, 12))
    units = units_of(np.tile(np.arange(1, 13), 2))
    change = change_within(np.r_[before, after], np.ones(24), units, 12)
    assert change.p_value == pytest.approx(stats.ttest_rel(after, before).pvalue)
    gap = Mean.of_travellers(after, np.ones(12)).less(Mean.of_travellers(before, np.ones(12)))
    assert gap.p_value == pytest.approx(stats.ttest_ind(after, before, equal_var=False).pvalue)


def test_the_concept_test_takes_no_one_persons_gains_for_everyones():
    gains, crowd = np.random.default_rng(0).normal(0, 0.3, 1000), np.arange(1000) % 100 + 1
    hers = (np.arange(1000) >= 700) & (np.arange(1000) % 2 == 0)
    assert p_by_traveller(gains + 0.4 * hers, np.where(hers, 999, crowd), 700) > 0.1
    assert p_by_traveller(gains + 0.4 * hers, crowd, 700) < 0.001
