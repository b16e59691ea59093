from dataclasses import replace

import numpy as np
import pytest

from ensemble.errors import SurveyError
from modeshift.cli import main
from modeshift.config.loading import load_config
from modeshift.studies.holdout import as_arrays, group_rows
from modeshift.studies.opening import open_for_study
from modeshift.studies.purposes import Diaries, Step, read_diaries
from modeshift.studies.tours.learners import LEARNERS, Classifier
from modeshift.studies.tours.study import find_tours, predict_fold

from support.diary_surveys import CODES, diary_rows, refusal, study, write_rows
from support.environment import ROOT, real_survey, write_config

ROLES = {"target": "mode", "traveller": ["household_id", "person_id"], "ignore": ["km"]}


def by_method(result):
    return {(r["anchor"], r["unconditional"], r["conditional"]): r for r in result["results"]}


def test_households_stay_on_one_side_and_each_row_is_tested_once():
    ids = [f"h{row % 30}/{row % 4}" for row in range(200)]
    groups = group_rows(ids, ["household", "person"], pytest.fail)
    folds = groups.folds(3)
    for train, test in [*folds, groups.split(0.2)]:
        assert len(train) + len(test) == 200
        assert not set(train % 30) & set(test % 30)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(200))
    assert len(set(groups.split(0.2).test % 30)) == 6
    assert groups.split(0.2).test.tolist() == groups.split(0.2).test.tolist()
    assert groups.split(0.2).test.tolist() != groups.split(0.2, seed=1).test.tolist()


def test_what_counts_as_a_group():
    ids, said = ["a/1", "a/2", r"a\/1/1", "a\\\\/1"], []
    assert group_rows(ids, ["household", "person"], said.append).numbers.tolist() == [0, 0, 1, 2]
    assert group_rows(ids, ["person"], said.append).count == 4
    assert not said
    assert group_rows([None] * 2000, [], said.append).count == 40
    assert "blocks of 50 rows" in said[0]
    with pytest.raises(SurveyError, match="whole households takes at least 2"):
        group_rows(ids[:2], ["household", "person"], said.append).split(0.5)


def test_days_that_start_or_end_away_from_home_have_tours():
    ends = {0: "wh", 2: "hs", 3: "sh", 5: "hw"}, {1: "hw", 4: "wh"}
    travellers = [[Step(row, *trip, None) for row, trip in trips.items()] for trips in ends]
    tours = find_tours(Diaries("from", "to", ("h",), travellers), 1e9)
    assert tours.first.tolist() == [0, 1, 2, 2, 1, 5]
    assert (tours.count, tours.incomplete) == (4, 2)


def test_with_no_configuration_only_a_known_anchor_helps(tmp_path, capsys):
    survey = write_rows(tmp_path / "diaries.csv", diary_rows(purposes=CODES))
    result, said = study(capsys, "tours", survey)
    assert "--traveller household_id,person_id" in said
    assert 'home = ["7"]' in said
    assert "'vehicle' (gives the mode away" in said
    assert "vehicle" not in result["features"]
    assert result["held_out"] == "household"
    assert result["baselines"]["repeat_anchor_later_accuracy"] == 1
    methods = by_method(result)
    assert len(methods) == 6 + 6 + 36
    for (anchor, *_), scores in methods.items():
        later = scores["later_accuracy"]
        assert later > 0.95 if anchor == "known" else later < 0.5


def test_only_known_anchors_read_a_test_label(tmp_path):
    path = write_rows(tmp_path / "diaries.csv", diary_rows(30))
    said = []
    survey = open_for_study(str(path), load_config(survey=ROLES), said.append)
    assert "vehicle" not in survey.columns  # Though the configuration does not ignore it.
    tours = find_tours(read_diaries(survey, said.append), 1e9)
    arrays = as_arrays(survey.trips, survey.columns, survey.config.schema_)
    split = group_rows(arrays.traveller_ids, ROLES["traveller"], said.append).split(0.3)
    labels = arrays.labels.copy()
    labels[split.test] = (labels[split.test] + 1) % 3
    honest = predict_fold(arrays, tours, split)
    for method, modes in predict_fold(replace(arrays, labels=labels), tours, split).items():
        assert np.array_equal(modes, honest[method]) == (method[0] != "known")


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_learner_takes_what_has_nothing_to_learn(learner):
    values = np.array([[np.nan, 1, 0]] * 4, np.float32)
    for labels in ([2, 2, 2, 2], [1, 2, 1, 2]):
        for columns in (1, 3):
            layout = (None, None, 1)[:columns]
            model = Classifier(learner, values[:, :columns], np.array(labels), layout)
            assert set(model.predict(values[:, :columns])) <= set(labels)


def test_the_tables_name_every_learner(tmp_path, capsys):
    survey = write_rows(tmp_path / "diaries.csv", diary_rows(20), without=["origin_purpose"])
    assert main(["study", "tours", str(survey)]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [line[0] for line in lines if line[1:2] == ["known"]] == list(LEARNERS)
    assert ["boosted-naive-bayes", "boosted-trees"] in [line[:2] for line in lines]


@pytest.mark.parametrize(
    ("without", "config", "advice"),
    [
        (["origin_purpose", "dest_purpose"], {}, 'travellers = {origin = "COLUMN"'),
        (["household_id", "person_id"], {}, "--traveller"),
        ([], {"travellers": {"origin": "origin_purpse", "home": ["Home"]}}, "'origin_purpose'"),
        ([], {"travellers": {"origin": "origin_purpose", "home": ["01"]}}, "are 'home', "),
    ],
)
def test_a_refusal_says_how_to_fix_it(tmp_path, capsys, without, config, advice):
    survey = write_rows(tmp_path / "diaries.csv", diary_rows(20), without)
    options = "--config", write_config(tmp_path, config)
    assert advice in refusal(capsys, "study", "tours", survey, *options)


def test_the_line_that_is_shown_for_an_unknown_home_works(tmp_path, capsys):
    rows = [row | {"dest_purpose": f"p{row['age'] % 4}"} for row in diary_rows(20)]
    survey = write_rows(tmp_path / "diaries.csv", rows, without=["origin_purpose"])
    line = refusal(capsys, "study", "tours", survey).partition("--config file: ")[2]
    (config := tmp_path / "home.toml").write_text(line.replace("CODE", "p0"))
    assert study(capsys, "tours", survey, "--config", config)[0]["trips"] == len(rows)


@pytest.mark.slow
def test_on_the_nhts_an_estimated_anchor_gains_nothing(capsys):
    survey, config = real_survey("nhts2022.csv.gz"), ROOT / "examples/nhts2022.toml"
    methods = by_method(study(capsys, "tours", survey, "--config", config, "--limit=12000")[0])
    for learner in LEARNERS:
        without = methods["none", learner, None]["accuracy"]
        assert methods["estimated", learner, learner]["accuracy"] < without + 0.02
        assert methods["known", learner, learner]["accuracy"] > without + 0.2
