import json
from collections import Counter

import numpy as np
import pytest

from ensemble.errors import ConfigError
from ensemble.learners.day_plans.person import PersonInputs
from modeshift.cli import main
from modeshift.studies.activities.models import CommonestNext, fit_logit, predict_days
from modeshift.studies.activities.scores import score_days
from modeshift.studies.purposes import Step, split_days
from service.store.embedded import embedded_redis
from service.web.day_routes import read_day_model

from support.diary_surveys import CODES, diary_rows, refusal, study, write_rows
from support.environment import ROOT, real_survey, run, write_config
from support.services import ThreadService
from support.trips import QUICK

ACTIVITIES = ("home", "work", "shop", "stop")


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return write_rows(tmp_path_factory.mktemp("days") / "diaries.csv", diary_rows())


@pytest.fixture(scope="module")
def saved(survey):
    path = survey.with_name("day.json")
    assert main(["study", "activities", str(survey), "--save", str(path)]) == 0
    return path


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with embedded_redis(tmp_path_factory.mktemp("store")) as url:
        yield url


@pytest.fixture(scope="module")
def planner(store, saved):
    with ThreadService(store, QUICK, day_model=saved) as running:
        yield running


def test_with_no_configuration_the_models_find_the_rules(survey, capsys):
    result, said = study(capsys, "activities", survey)
    assert 'pick-up" = ["escort to school"]' in said
    assert result["activities"] == ["home", "work", "maintenance", "personal", "pick-up", "stop"]
    # Not the distance, which is a trip's, nor the count of the day's trips.
    assert result["person"] == ["age", "employed"]
    assert (result["days"], result["held_out"]) == (180, "household")
    models = result["models"]
    assert models["majority"]["rolled_out"]["agenda_match"] < 0.5
    for name in ("logit", "svm-last", "svm-all", "svm-all-wide"):
        scores = models[name]["rolled_out"]
        assert scores["accuracy_by_position"][:2] == [1, 1]
        assert scores["agenda_match"] > 0.7
        assert sum(sum(row.values()) for row in scores["confusion"].values()) == 9 * 28


def test_sensitivity_has_the_sign_of_the_rule(tmp_path, capsys):
    rows = [row | {"age": f"0{row['age'] // 17}"} for row in diary_rows()]  # In coded bands.
    result, _ = study(capsys, "activities", write_rows(tmp_path / "bands.csv", rows))
    for name in ("logit", "svm-last"):
        change = result["models"][name]["sensitivity"]["age"]["share_by_position"]
        assert change["maintenance"][2] > 0.1
        assert change["work"][1] == 0


def test_bare_codes_stand_for_themselves_until_they_are_mapped(tmp_path, capsys):
    rows = list(diary_rows(purposes=CODES))
    survey = write_rows(tmp_path / "codes.csv", rows, without=["origin_purpose"])
    result, said = study(capsys, "activities", survey)
    assert set(result["activities"]) == {"home", "3", "12", "1", "4", "stop"}
    assert "activities.codes = {work" in said

    config = {"activities": {"codes": {"work": [3], "personal": [1, 12]}, "positions": 3}}
    result, said = study(capsys, "activities", survey, "--config", write_config(tmp_path, config))
    assert result["days_left_out"] == sum(row["dest_purpose"] == "4" for row in rows) > 0
    assert "add these to [activities.codes]: '4'" in said
    assert len(result["models"]["logit"]["true_past"]["accuracy_by_position"]) == 3


def test_dated_diaries_split_at_four_in_the_morning():
    hours = (8, 23, 26, 29, 60)
    steps = [Step(hour, None, None, 20_000 * 86_400 + hour * 3600) for hour in hours]
    assert [[step.row for step in day] for day in split_days(steps)] == [[8, 23, 26], [29], [60]]


def test_scores_by_hand():
    actual = np.array([[0, 1, 2, 0], [0, 1, 0, 3]])
    scores = score_days(actual, np.array([[0, 2, 1, 0], [0, 3, 3, 3]]), ACTIVITIES)
    assert scores["accuracy_by_position"] == [1, 0, 0, 1]
    assert (scores["agenda_match"], scores["edit_distance"]) == (0.5, 2)
    assert scores["confusion"]["work"] == {"home": 0, "work": 0, "shop": 1, "stop": 1}


def test_a_position_sees_only_the_past_and_a_roll_out_only_itself():
    days = np.array([[0, 1, 0, 3]] * 2 + [[0, 2, 2, 0]])
    model, nobody = CommonestNext(days, 4), np.empty((1, 0))
    assert predict_days(model, nobody, 4, 3, days[2:]).tolist() == [[0, 1, 2, 0]]
    assert predict_days(model, nobody, 4, 3).tolist() == [[0, 1, 0, 3]]


@pytest.mark.parametrize("seconds", [[0, 0, 0, 1], [1, 1, 1, 2], [1, 1, 1, 1]])
def test_the_logit_gives_the_observed_shares(seconds):
    days = np.array([[0, second] for second in seconds] * 200)
    model = fit_logit(ACTIVITIES, PersonInputs(features=()), np.empty((800, 0)), days)
    chances = list(model.plan({}, ["home"])["probabilities"].values())
    assert chances == pytest.approx(np.bincount(seconds, minlength=4) / 4, abs=0.01)


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        ({"person": ["km"]}, "changes within a day"),
        ({"person": ["trips_that_day"]}, "counts the day's trips"),
        ({"person": ["agee"]}, "the nearest is 'age'"),
        ({"sensitivity": ["employed"]}, "is not a number"),
        ({"codes": {"stop": ["Work"]}}, "rename that activity"),
        ({"codes": {"a": ["Work"], "b": ["work"]}}, "keep one"),
        ({"codes": {"work": ["1"]}}, "add these to [activities.codes]"),
    ],
)
def test_a_wrong_table_is_refused_and_the_old_model_kept(survey, tmp_path, capsys, table, advice):
    (old := tmp_path / "day.json").write_text("old")
    options = "--config", write_config(tmp_path, {"activities": table}), "--save", old
    assert advice in refusal(capsys, "study", "activities", survey, *options)
    assert old.read_text() == "old"


def test_the_survey_is_not_saved_over(survey, capsys):
    assert "another file" in refusal(capsys, "study", "activities", survey, "--save", survey)


def test_the_saved_model_plans_a_day(planner):
    client = planner.client()
    plan = client.predict_day({"Age": 75, "employed": "Employee"}, ["home"])
    assert (plan["activity"], plan["rest_of_day"]) == ("work", ["work", "maintenance", "home"])
    assert sum(plan["probabilities"].values()) == pytest.approx(1)
    young = {"age": 25, "employed": "none"}
    assert client.predict_day(young, [])["rest_of_day"] == ["home", "personal", "home"]
    done = client.predict_day(young, ["home", "personal", "HOME"])
    assert (done["activity"], done["rest_of_day"]) == ("stop", [])
    for person in ({}, {"age": None}, {"age": 1e20}):
        chances = client.predict_day(person, ["home", "work"] * 10)["probabilities"]
        assert sum(chances.values()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"activities": []}, "person"),
        ({"person": {"agee": None}}, "person.agee"),
        ({"person": {"age": "old"}}, "person.age"),
        ({"person": {"age": "inf"}}, "person.age"),
        ({"person": {"age": 1e300}}, "person.age"),
        ({"person": {"age": [1]}}, "person.age"),
        ({"person": {"employed": "employe"}}, "person.employed"),
        ({"person": {}, "activities": ["home", "wrok"]}, "activities.1"),
        ({"person": {}, "activities": ["stop"]}, "activities.0"),
        ({"person": {}, "activities": [None]}, "activities.0"),
        ({"person": {}, "activities": ["home"] * 101}, "activities"),
    ],
)
def test_bad_input_names_its_field(planner, body, field):
    answer = planner.http.post("/predict/day", json=body)
    assert (answer.status_code, answer.json()["field"]) == (422, field)


def test_with_no_day_model_the_route_says_how_to_get_one(store):
    with ThreadService(f"{store}?db=1") as plain:
        answer = plain.http.post("/predict/day", json={"person": {}, "activities": []})
    assert answer.status_code == 404
    assert "--day-model" in answer.json()["detail"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"day_model_format": 2}, "another version"),
        ({"transitions": [[0.0]]}, "do not match"),
        ({"transitions": [[float("nan")]]}, "transitions.0.0"),
        ({"activities": ["home", "work"]}, "end with 'stop'"),
        ({"person": {"features": []}}, "do not match"),
    ],
)
def test_a_damaged_model_is_refused(saved, tmp_path, change, cause):
    (path := tmp_path / "day.json").write_text(json.dumps(json.loads(saved.read_text()) | change))
    with pytest.raises(ConfigError, match=cause):
        read_day_model(path)


def test_a_file_that_is_no_model_is_refused(survey, tmp_path):
    with pytest.raises(ConfigError, match="is not a day model"):
        read_day_model(survey)
    with pytest.raises(ConfigError, match="cannot read"):
        read_day_model(tmp_path / "absent.json")


@pytest.mark.slow
def test_a_bad_model_stops_serve_with_one_line(survey, tmp_path):
    done = run("serve", "--port", 0, "--data-dir", tmp_path, "--day-model", survey, timeout=120)
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    assert "is not a day model" in done.stderr.splitlines()[-1]


@pytest.mark.slow
def test_on_the_nhts_the_svms_do_not_beat_the_logit(capsys):
    survey, config = real_survey("nhts2022.csv.gz"), ROOT / "examples/nhts2022.toml"
    models = study(capsys, "activities", survey, "--config", config, "--limit=12000")[0]["models"]
    accuracy = {name: scores["true_past"]["accuracy"] for name, scores in models.items()}
    assert accuracy["majority"] == pytest.approx(0.775, abs=0.01)
    assert accuracy["logit"] > accuracy["commonest-next"] > accuracy["majority"]
    assert max(accuracy.values()) < accuracy["logit"] + 0.01


def test_a_person_feature_may_have_gaps_but_not_belong_to_some_trips(tmp_path, capsys):
    rows = [
        row
        | {"age": "" if place % 20 == 0 else row["age"], "Cars in HH": row["household_id"] % 3}
        | {"parking": row["household_id"] % 2 if row["dest_purpose"] == "Work" else ""}
        for place, row in enumerate(diary_rows(40))
    ]
    result, said = study(capsys, "activities", write_rows(tmp_path / "gaps.csv", rows))
    assert result["person"] == ["age", "Cars in HH", "employed"]
    assert "activities.sensitivity: 'age', 'Cars in HH'" in said


def test_a_limit_keeps_whole_days_of_a_survey_sorted_by_time(survey, capsys):
    lengths = Counter((row["household_id"], row["person_id"]) for row in diary_rows())
    limit = sum(list(lengths.values())[:60])
    options = survey, "--order-by", "start_time", "--limit", limit
    assert study(capsys, "activities", *options)[0]["days"] in range(50, 70)
    tours, _ = study(capsys, "tours", *options)
    assert tours["trips"] == limit
    assert tours["incomplete_tours"] <= 3
