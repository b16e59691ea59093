import csv
import json
import tomllib
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from itertools import islice

import numpy as np
import pytest

from modeshift import Ensemble, read_survey
from modeshift.cli import main
from modeshift.config.loading import load_config
from modeshift.reports.imbalance import overview
from modeshift.studies.holdout import group_rows
from modeshift.studies.imbalance.advice import as_configuration, best_trial
from modeshift.studies.imbalance.study import split_in_three

from support.environment import ROOT, real_survey, write_config
from support.trips import OFTEN

BIKE = "<b>bike</b>"
COLUMNS = {"target": "mode", "traveller": "person"}
MEMBER = {"name": "nb", "learner": "naive-bayes", "strategy": OFTEN}


def run_study(*arguments):
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        code = main(["study", "imbalance", *map(str, arguments)])
    return code, out.getvalue(), err.getvalue()


def status_after(survey, config, trips):
    model = Ensemble(config)
    for trip in islice(read_survey(survey, ignore="seat", **COLUMNS), trips):
        model.learn(trip.features, trip.mode)
    return model.status()


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Cycling is rare and overlaps with driving. One trip went by ferry, and `seat` is a leak."""
    random, path = np.random.default_rng(0), tmp_path_factory.mktemp("survey") / "town.csv"
    with path.open("w", newline="") as file:
        lines = csv.writer(file)
        lines.writerow(["person", "km", "region", "seat", "mode"])
        for trip in range(1500):
            km, region = random.gamma(2, 2), random.choice(["north", "<i>south"])
            cycles = random.random() < 0.45 * np.exp(-km / 4)
            mode = "ferry" if trip == 7 else BIKE if cycles else "car"
            lines.writerow([trip // 2, round(km, 2), region, "1" * (mode == "car"), mode])
    return path


@pytest.fixture(scope="module")
def studied(survey):
    config = {"survey": {**COLUMNS, "ignore": "seat"}, "ensemble": {"members": [MEMBER]}}
    report = survey.with_name("report.html")
    options = ["--config", write_config(survey.parent, config), "--group", "Region"]
    code, out, _ = run_study(survey, *options, "--report", report, "--json")
    assert code == 0
    return json.loads(out), report.read_text().partition("<body>")[2]


def test_every_remedy_is_scored_on_the_same_untouched_test_trips(studied):
    study, _ = studied
    raw = [trial for trial in study["trials"] if trial["objective"] == "raw"]
    assert len(raw) == 13
    counts = [{m: own["trips"] for m, own in t["per_mode"].items()} for t in study["trials"]]
    assert all(each == counts[0] for each in counts)
    assert sum(counts[0].values()) == study["split"]["test"] == 300
    assert sum(group["trips"] for group in raw[0]["recall_by_group"]) == counts[0][BIKE]


def test_the_study_finds_the_gap_and_what_closes_it(studied):
    study, _ = studied
    assert (study["majority"], study["minority"]) == ("car", BIKE)
    assert study["ratio"] == study["modes"]["car"]
    assert study["baseline"]["gap"] > 0.5
    assert study["recommendation"]["gap"] < study["baseline"]["gap"] - 0.2
    raw, calibrated, *_ = (
        t for t in study["trials"] if t["remedy"] == {"method": "class-weights", "ratio": 1}
    )
    assert raw["per_mode"][BIKE]["recall"] > 0.6
    assert raw["share_error"] > 0.1 > 0.05 > calibrated["share_error"]
    assert 0.5 < study["overlap"][BIKE]["other_neighbours"] < study["overlap"][BIKE]["by_chance"]


def test_the_report_has_eight_steps_and_keeps_text_as_text(studied):
    _, page = studied
    assert all(f"<h2>{step}. " in page for step in range(1, 9))
    assert "&lt;b&gt;bike" in page
    assert "&lt;i&gt;south" in page
    assert not any(tag in page for tag in ("<b>", "<i>", r"\u003cb\u003e"))


def test_the_recommendation_loads_and_runs(studied, survey):
    study, _ = studied
    config = tomllib.loads(study["recommendation"]["configuration"])
    assert config["ensemble"]["objective"] == study["recommendation"]["objective"]
    result = status_after(survey, config, 600)
    assert result["imbalance"]["worst_gap"] < study["baseline"]["gap"] - 0.2


@pytest.mark.parametrize("preset", ["default", "paper-hat"])
def test_a_recommended_remedy_joins_the_users_ensemble_and_runs(preset, survey):
    config = load_config({"preset": preset, "ensemble": {"lag": 3}})
    member = load_config().spec().ensemble.members[0]
    trial = {"objective": "balanced", "remedy": {"method": "smotenc", "ratio": 0.5, "k": 5}}
    pasted = {"preset": preset, **tomllib.loads(as_configuration(trial, config, member))}
    ensemble = load_config(pasted).spec().ensemble
    members = {each.name: each for each in ensemble.members}
    assert (ensemble.lag, ensemble.objective) == (3, "balanced")
    assert members[member.name].remedy.ratio == 0.5
    assert members.pop(member.name).model_copy(update={"remedy": None}) == member
    assert list(members.values()) == [m for m in config.spec().ensemble.members if m != member]
    result = status_after(survey, pasted, 70)
    fitted = next(m for m in result["members"] if m["name"] == member.name)
    assert fitted["trained_on"] >= 50
    assert fitted["failures"] == 0


def test_a_recommended_logit_loads_and_still_follows_the_choice_table():
    logit = {"name": "logit", "learner": "logit", "strategy": {"update": "combined"}}
    config = load_config({"choice": {"constants": {"A": "car"}}, "ensemble": {"members": [logit]}})
    trial = {"objective": "balanced", "remedy": {"method": "class-weights", "ratio": 0.5}}
    pasted = tomllib.loads(as_configuration(trial, config, config.spec().ensemble.members[0]))
    edited = {"constants": {"B": "bus"}}
    (member,) = load_config({"choice": edited, **pasted}).spec().ensemble.members
    assert (member.remedy.ratio, member.options) == (0.5, {"choice": edited})


def test_the_choice_ignores_test_figures_and_a_remedy_must_earn_its_place():
    def trial(objective, remedy, accuracy, shortfall):
        choice = {"accuracy": accuracy, "shortfall": shortfall}
        return {"objective": objective, "remedy": remedy, "choice": choice}

    likeliest, rule = trial("accuracy", None, 0.9, 0.8), trial("balanced", None, 0.7, 0.15)
    raw, near, clear = (
        trial(o, {"k": 2}, a, 0.18)
        for o, a in [("raw", 0.8), ("balanced", 0.705), ("balanced", 0.75)]
    )
    assert best_trial([likeliest, raw, near, rule], 0.2) is rule
    assert best_trial([likeliest, rule, clear], 0.2) is clear
    assert best_trial([likeliest, rule, clear], 0.1) is rule


def test_no_household_is_in_two_parts_even_when_they_are_thinned():
    ids = [f"{trip % 9001}/{trip % 2}" for trip in range(80_000)]
    groups = group_rows(ids, ["household", "person"], print)
    parts = split_in_three(groups, modes=4)
    assert list(map(len, parts)) == [16_000, 10_000, 10_000]
    households = [set((rows % 9001).tolist()) for rows in parts]
    assert len(set.union(*households)) == sum(map(len, households))


def test_column_options_are_enough_and_leaks_are_named(survey, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, out, err = run_study(survey, "--target", "mode", "--traveller", "person", "--limit", 80)
    assert code == 0
    assert "gives the mode away" in err
    assert "gives the mode away" in (tmp_path / "imbalance.html").read_text()
    assert "separation (k = 3)" in out
    assert load_config(tomllib.loads(out[out.index("[ensemble]") :])).ensemble["objective"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--group", "regoin"], "the nearest is 'region'"),
        (["--limit", 5], "needs 50 trips and two modes"),
        (["--report", "nowhere/report.html"], "cannot write"),
    ],
)
def test_bad_input_gets_one_line_and_no_report(survey, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    code, out, err = run_study(
        survey, "--target", "mode", "--traveller", "person", "--ignore", "seat", *options
    )
    assert (bool(code), out, err.count("\n")) == (True, "", 1)
    assert message in err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_study_runs_on_a_survey_with_modes_of_under_ten_trips(tmp_path):
    config, report = ROOT / "examples/nhts2022.toml", tmp_path / "report.html"
    code, out, _ = run_study(
        real_survey("nhts2022.csv.gz"),
        "--config",
        config,
        "--report",
        report,
        "--json",
        "--limit=3000",
    )
    assert code == 0
    study = json.loads(out)
    assert min(study["modes"].values()) < 10
    served = [trial for trial in study["trials"] if trial["objective"] == "accuracy"]
    assert len(served) == 14
    assert max(trial["share_error"] for trial in served) < study["baseline"]["share_error"] + 0.02


def test_the_printed_table_has_the_recommended_trial(studied):
    result, _ = studied
    for best in (trial for trial in result["trials"] if trial["objective"] == "balanced"):
        _, rows = overview({**result, "recommendation": best})
        shown = [row[1:3] for row in rows if row[1] == "balanced"]
        assert len(shown) == 1 + bool(best["remedy"])
        assert shown[-1] == ["balanced", best["accuracy"]]
