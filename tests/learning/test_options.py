"""A misspelt option is refused as the configuration is read."""

import subprocess
import sys

import pytest

from ensemble.learners import BATCH_LEARNERS, CHOICE_LEARNERS, ONLINE_LEARNERS
from ensemble.learners.options import objection_to_options
from ensemble.presets import presets
from modeshift import ConfigError, Ensemble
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
