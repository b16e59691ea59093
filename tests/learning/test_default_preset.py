from itertools import islice

import numpy as np
import pytest

from ensemble.scores.rolling import ClassCounts
from ensemble.trips.screening import strongest_columns
from ensemble.voting.objectives import Balanced, MacroF1
from ensemble.voting.stacking import Stacking
from modeshift import Ensemble, SurveyTrip, evaluate, read_survey
from modeshift.cli import main
from modeshift.config.loading import load_config
from modeshift.datasets.city import Change, simulate_city
from modeshift.evaluation.prequential import score
from modeshift.evaluation.streams import OfflineStream

from support.environment import real_survey


def scored(trips, **config):
    return score(OfflineStream(load_config(config).spec(), None), trips)


@pytest.mark.parametrize(
    ("name", "trips", "macro_f1", "accuracy"),
    [("paper-london.parquet", 6000, 0.56, 0.71), ("paper-optima.parquet", 2265, 0.54, 0.65)],
)
def test_accuracy_on_a_stretch_of_real_data(name, trips, macro_f1, accuracy):
    result = scored(islice(read_survey(real_survey(name)), trips))
    assert result["macro_f1"] >= macro_f1
    assert result["accuracy"] >= accuracy
    assert result["calibration_error"] < 0.04
    for mode in result["per_mode"].values():
        assert mode["expected_share"] == pytest.approx(mode["share"], abs=0.015)


@pytest.mark.slow
def test_the_default_recovers_from_a_change_and_a_frozen_model_does_not():
    trips = list(simulate_city(5000, changes=[Change(3000, "habits")]))
    default, frozen = (
        max(member["rolling_f1"] for member in scored(trips, preset=name)["members"])
        for name in ("default", "paper-lgbm-b1")
    )
    assert default > 0.65
    assert frozen < 0.5


def test_the_boosted_members_use_a_decisive_category_well_before_the_200th_trip():
    model = Ensemble()
    for at in range(140):
        model.learn({"purpose": f"p{at % 6}"}, "ab"[at % 2])
    for purpose, mode in (("p2", "a"), ("p5", "b")):
        for member in model.predict({"purpose": purpose}, explain=True).members[:3]:
            assert member["probabilities"][mode] > 0.7


def test_stacking_finds_the_informed_member_and_corrects_its_overconfidence():
    draw = np.random.default_rng(0)
    stacking = Stacking(2)
    for truth in draw.dirichlet([2, 2, 2], 6000):
        votes = np.array([truth**1.5 / (truth**1.5).sum(), draw.dirichlet([2, 2, 2])])
        stacking.learn(votes, [True, True], draw.choice(3, p=truth))
    assert stacking.weights([True, True])[0] > 0.9
    truth = np.array([0.6, 0.3, 0.1])
    votes = np.array([truth**1.5 / (truth**1.5).sum(), [0, 0, 0]])
    assert stacking.combine(votes, [True, False])[0] == pytest.approx(truth, abs=0.05)


def test_the_macro_f1_rule_answers_a_rare_mode_that_is_never_the_likeliest():
    draw = np.random.default_rng(0)
    rule, tuned, likeliest = MacroF1(), ClassCounts(), ClassCounts()
    for rare in draw.choice([0.01, 0.4], 4000, p=[0.9, 0.1]):
        probabilities, actual = np.array([1 - rare, rare]), int(draw.random() < rare)
        answer = int(rule.gains(probabilities, probabilities).argmax())
        rule.learn(actual, answer, probabilities.tolist())
        tuned.add(actual, answer)
        likeliest.add(actual, 0)
    assert tuned.macro_f1() > likeliest.macro_f1() + 0.2


def test_the_objective_changes_the_mode_and_never_the_probabilities():
    members = [{"name": "olr", "learner": "online-logistic"}]
    answers = []
    for objective in ("accuracy", "macro-f1", "balanced"):
        config = load_config({"ensemble": {"members": members, "objective": objective}})
        outcomes = OfflineStream(config.spec(), None).run(simulate_city(600), 0)
        answers.append(list(zip(*((b.mode, b.probabilities) for _, b in outcomes), strict=True)))
    assert answers[0][0] != answers[1][0]
    assert answers[0][1] == answers[1][1] == answers[2][1]


def test_screening_keeps_the_columns_that_matter():
    draw = np.random.default_rng(0)
    values = draw.normal(size=(600, 40)).astype(np.float32)
    labels = draw.integers(0, 3, 600).astype(np.int16)
    values[:, 3] = np.nan
    values[:, 7] += labels
    values[:, 20] = (labels == 2) & (draw.random(600) < 0.15)
    values[labels == 1, 31] = np.nan
    assert strongest_columns(values, labels, (None,) * 40, 3).tolist() == [7, 20, 31]


def test_a_screened_online_member_finds_its_column_in_a_wide_survey():
    member = {"name": "arf", "learner": "arf", "screen": 2}
    model = Ensemble({"ensemble": {"members": [member]}})
    for row in np.random.default_rng(0).random((400, 50)).tolist():
        model.learn({f"x{i}": value for i, value in enumerate(row)}, "ab"[row[42] > 0.5])
    assert [model.predict({"x42": value}).mode for value in (0.1, 0.9)] == ["a", "b"]


def test_baselines_see_labels_no_sooner_than_the_model():
    trips = [SurveyTrip(row, {}, mode) for row, mode in enumerate("aabbbb")]
    at_once, late = (
        evaluate(trips, preset="paper-onb", label_delay=d)["baselines"] for d in (0, 1)
    )
    assert (at_once["last_label"]["accuracy"], at_once["majority"]["accuracy"]) == (4 / 6, 2 / 6)
    assert (late["last_label"]["accuracy"], late["majority"]["accuracy"]) == (2 / 6, 0)


def test_the_report_is_one_page_that_shows_users_text_as_text(tmp_path):
    (tmp_path / "s.csv").write_text("km,mode\n" + "1,walk\n9,</script><img src=x>\n" * 60)
    report = tmp_path / "report.html"
    arguments = [tmp_path / "s.csv", "--preset", "paper-wv-online", "--report", report]
    assert main(["evaluate", *map(str, arguments)]) == 0
    body = report.read_text().split("<body>")[-1]
    assert "<img" not in body
    assert "&lt;img src=x&gt;" in body
    assert "<script src" not in body
    assert body.count("Plotly.newPlot") == 3
    assert '"name":"hat"' in body


@pytest.mark.parametrize("threshold", [0.2, 0.4])
def test_the_balanced_rule_holds_the_gap_and_gives_up_no_more_than_it_must(threshold):
    draw = np.random.default_rng(0)
    rule, counts = Balanced(threshold), ClassCounts()
    for probabilities in draw.dirichlet([1.2, 0.7, 0.1], 12_000):
        actual = int(draw.choice(3, p=probabilities))
        answer = int(rule.gains(probabilities, probabilities).argmax())
        rule.learn(actual, answer, probabilities.tolist())
        counts.add(actual, answer)
    common, _, rare = np.divide(counts.hits, counts.actual)
    assert threshold - 0.06 < common - rare <= threshold
