"""A misspelt option is refused as the configuration is read."""

import re
import subprocess
import sys

import pytest

from ensemble.learners import BATCH_LEARNERS, CHOICE_LEARNERS, ONLINE_LEARNERS
from ensemble.learners.options import objection_to_options
from ensemble.model.presets import presets
from modeshift import ConfigError, Ensemble
from modeshift.cli import main
from modeshift.config.loading import load_config

MEANT = {
    "online-naive-bayes": "seed",
    "online-logistic": "l2",
    "hat": "grace_period",
    "arf": "n_models",
    "srp": "subspace_size",
    "logistic": "max_iter",
    "naive-bayes": "var_smoothing",
    "tree": "max_depth",
    "forest": "n_estimators",
    "lightgbm": "learning_rate",
    **dict.fromkeys(CHOICE_LEARNERS, "choice"),
}


def config(learner, **options):
    strategy = {"strategy": "S4"} if learner in BATCH_LEARNERS else {}
    member = {"name": "only", "learner": learner, "options": options, **strategy}
    return {"ensemble": {"members": [member]}}


@pytest.mark.parametrize("learner", [*ONLINE_LEARNERS, *BATCH_LEARNERS])
def test_a_misspelt_option_is_refused_with_the_nearest(learner):
    meant = MEANT[learner]
    message = f"'{learner}' has no option '{meant}x'; the nearest is '{meant}'"
    with pytest.raises(ConfigError, match=message):
        load_config(config(learner, **{f"{meant}x": 1}))
    assert objection_to_options(learner, [meant]) is None


def test_a_named_models_options_are_checked_too():
    with pytest.raises(ConfigError, match=r"models\.leeds.*members\.only\.options.*'max_bin'"):
        load_config({"models": {"leeds": config("lightgbm", maxbin=9)}})


def test_lightgbms_aliases_are_taken():
    options = {"n_estimators": 5, "eta": 0.1, "reg_lambda": 1, "max_cat_threshold": 8}
    (member,) = load_config(config("lightgbm", **options)).spec().ensemble.members
    assert member.options == options


def test_a_value_that_an_online_learner_refuses_is_named_as_the_model_is_built():
    with pytest.raises(ConfigError, match=r"'only'.*much"):
        Ensemble(config("online-logistic", l2="much"))
    with pytest.raises(ConfigError, match=r"'only'.*learning_rate must be above 0"):
        Ensemble(config("online-logistic", learning_rate=0))


def test_the_presets_options_are_spelt_right():
    members = [member for preset in presets().values() for member in preset.members]
    assert {objection_to_options(each.learner, each.options) for each in members} == {None}


def test_a_configuration_without_options_loads_no_learning_library():
    documents = [{}, *(config(learner) for learner in ("lightgbm", "forest", "arf"))]
    script = (
        "import sys; from modeshift.config.loading import load_config; "
        f"[load_config(each) for each in {documents}]; "
        "print(*{'lightgbm', 'river', 'sklearn'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


@pytest.mark.parametrize(
    ("options", "remark"),
    [
        ({"is_unbalance": True}, "two classes only.*remedy"),
        ({"unbalanced_sets": True}, "two classes only"),
        ({"scale_pos_weight": 3}, "two classes only"),
        ({"subsample": 0.5}, "without bagging_freq"),
        ({"bagging_fraction": 0.5, "subsample_freq": 0}, "without bagging_freq"),
        ({"rate_drop": 0.5}, "without boosting = dart"),
        ({"random_state": 7}, "write 'seed' alone"),
        ({"eta": 0.5, "learning_rate": 0.1}, "write 'learning_rate' alone"),
        ({"n_jobs": 8}, "sets it itself"),
        ({"force_col_wise": True}, "sets it itself"),
        ({"force_row_wise": True, "feature_fraction": 0.5}, "sets it itself"),
        ({"early_stopping": 0}, "no validation set"),
        ({"linear_trees": True}, "explanations are estimated"),
    ],
)
def test_a_lightgbm_option_that_will_disappoint_gets_a_warning_and_still_fits(options, remark):
    document = config("lightgbm", **options, n_estimators=5)
    document["ensemble"]["members"][0]["strategy"] = {"tests": [], "first_fit": 50}
    with pytest.warns(UserWarning, match=r"members\.only\.options") as raised:
        model = Ensemble(document)
    assert re.search(f"'{next(iter(options))}' .*{remark}", str(raised[0].message))
    for km in range(60):
        model.learn({"km": km % 10}, "walk" if km % 10 < 5 else "drive")
    assert model.predict({"km": 1}, explain=True).reasons[0]["feature"] == "km"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"early_stopping_round": 5}, "needs a validation set"),
        ({"n_iter_no_change": 5}, "needs a validation set"),
        ({"num_leaves": 1}, "cannot fit with num_leaves"),
        ({"metric": "auc"}, "cannot fit with metric"),
        ({"boosting": "rf"}, "cannot fit with boosting"),
    ],
)
def test_lightgbm_options_with_which_no_fit_succeeds_are_refused(options, cause):
    with pytest.raises(ConfigError, match=rf"models\.leeds.*only\.options.*{cause}"):
        load_config({"models": {"leeds": config("lightgbm", **options)}})


@pytest.mark.filterwarnings("error")
def test_lightgbm_options_that_work_get_no_word():
    presets_own = [member.options for member in presets()["default"].members[:2]]
    others = [
        {"subsample": 0.5, "subsample_freq": 1, "n_estimators": 9},
        {"boosting_type": "dart", "drop_rate": 0.2},
        {"monotone_constraints": [1, 0, 0], "monotone_penalty": 1},
    ]
    for options in presets_own + others:
        load_config(config("lightgbm", **options))


@pytest.mark.filterwarnings("error")
def test_a_saved_model_opens_whatever_its_lightgbm_options(tmp_path):
    document = config("lightgbm", early_stopping_round=5, is_unbalance=True)
    Ensemble(load_config(document, is_saved=True)).save(tmp_path / "model")
    Ensemble.load(tmp_path / "model")


def test_a_command_warns_of_an_option_once_and_in_one_line(tmp_path, capsys):
    (tmp_path / "trips.csv").write_text("km,mode\n1,walk\n9,drive\n")
    member = '{name = "a", learner = "lightgbm", strategy = "S4", options = {subsample = 0.5}}'
    (path := tmp_path / "own.toml").write_text(f"ensemble.members = [{member}]")
    assert main(["evaluate", str(tmp_path / "trips.csv"), "--config", str(path)]) == 0
    line = "modeshift: ensemble.members.a.options: 'subsample' does nothing without bagging_freq"
    assert [each for each in capsys.readouterr().err.splitlines() if "subs" in each] == [line]
