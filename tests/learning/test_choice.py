"""The choice models, on Swissmetro and on simulated travellers whose tastes are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from ensemble.errors import ConfigError, SurveyError
from ensemble.learners.choice.data import choice_data
from ensemble.learners.choice.latent import Mixture, PanelLikelihood, fit_latent
from ensemble.learners.choice.likelihood import EstimationError
from ensemble.learners.choice.logit import LogitLikelihood, fit_logit
from ensemble.learners.choice.settings import ChoiceSettings
from ensemble.learners.choice.transfer import (
    SCALE,
    JointLikelihood,
    differences,
    fit_joint,
    stability_test,
    transferability_test,
    update,
)
from ensemble.learners.choice.utilities import Utilities
from ensemble.trips.schema import Column
from modeshift import read_survey
from modeshift.config.loading import load_config
from modeshift.studies.holdout import as_arrays

from support.choices import CHOICE, DEARER, MODES, TRUE, prepared, simulate
from support.environment import ROOT, real_survey


def with_term(**by_mode):
    return {"coefficients": {**CHOICE["coefficients"], "EXTRA": by_mode}}


def assert_recovers(estimate, truth):
    assert np.abs((estimate.values - truth) / estimate.robust_errors).max() < 3
    assert estimate.robust_errors.max() < 0.35


def test_swissmetro_gives_the_figures_that_biogeme_publishes():
    config = load_config(ROOT / "examples/swissmetro.toml")
    survey = read_survey(real_survey("swissmetro.dat"), config)
    arrays = as_arrays(
        survey, {n: survey.columns[n] for n in config.choice.columns}, config.schema_
    )
    trips = arrays.training_set(np.zeros(len(arrays.labels), np.int64))
    fit = fit_logit(choice_data(trips, config.choice))
    assert fit.data.trips == 6768
    assert fit.estimate.names == ("ASC_TRAIN", "ASC_CAR", "B_TIME", "B_COST")
    assert fit.estimate.log_likelihood == pytest.approx(-5331.252, abs=5e-4)
    assert fit.estimate.values == pytest.approx([-0.7012, -0.1546, -1.2779, -1.0838], abs=5e-5)
    assert fit.estimate.robust_errors[[0, 1, 3]] == pytest.approx(
        [0.0826, 0.0582, 0.0682], abs=5e-5
    )
    assert fit.rho_squared == pytest.approx(0.235, abs=1e-3)
    assert fit.value_of_time.value == pytest.approx(60 * 1.2779 / 1.0838, abs=0.01)


@pytest.mark.parametrize("model", ["logit", "joint", "latent", "random"])
def test_scores_agree_with_finite_differences(model):
    draw = np.random.default_rng(1)
    trips = simulate(TRUE, 12, 3, rich=np.arange(12) % 2).rows(draw.permutation(36))
    latent = {"membership": {"RICH": "rich"}, "draws": 4}
    latent["random"] = ["TIME", "BUS"] if model == "random" else []
    data = prepared(replace(trips, weights=draw.uniform(0.5, 2, 36)), latent=latent)
    mixture, joint = Mixture(data.settings, 3), JointLikelihood(data, prepared(simulate(TRUE, 9)))
    likelihood, names = {
        "logit": (LogitLikelihood(data), data.names),
        "joint": (joint, joint.names),
    }.get(model, (PanelLikelihood(data, mixture, 0), mixture.names))
    theta = draw.normal(size=len(names))
    numeric = approx_fprime(theta, lambda at: likelihood(at)[0])
    assert likelihood(theta)[1] == pytest.approx(numeric, abs=1e-4)
    if model == "logit":
        numeric = approx_fprime(theta, lambda at: likelihood(at)[1].sum(axis=0))
        assert likelihood.hessian(theta) == pytest.approx(numeric, abs=1e-4)


def test_terms_are_scaled_multiplied_summed_and_conditional():
    terms = [{"column": ["km", "Seats"], "scale": 0.5, "when": {"why": ["WORK", "gym"]}}, "km"]
    settings = ChoiceSettings.model_validate({"coefficients": {"B": {"Bus": terms}}})
    columns = Column("km", None), Column("seats", ("4", "2")), Column("why", ("shop", "work"))
    values = np.array([[3, 0, 1], [3, np.nan, 0], [3, 1, np.nan]], np.float32)
    attributes = Utilities(settings, columns, ("walk", "bus")).attributes(values)
    np.testing.assert_array_equal(attributes, [[[0, 0, 0], [9, 3, np.nan]]])


def test_unusable_trips_are_counted_and_a_weight_counts_as_repeats():
    trips = simulate(TRUE, 200)
    doubled = fit_logit(prepared(trips.rows(np.r_[0:200, 0:50]))).estimate
    weighted = fit_logit(prepared(replace(trips, weights=1.0 + (np.arange(200) < 50)))).estimate
    assert weighted.values == pytest.approx(doubled.values)
    trips.values[:3, 6], trips.labels[:3] = 0, [0, 0, 2]
    trips.values[[0, 1], [2, 0]] = np.nan  # The first is of a mode that is unavailable anyway.
    assert prepared(trips).left_out == {
        "a value is missing": 1,
        "the chosen mode is unavailable": 1,
    }


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        (
            {"constants": {m.upper(): m for m in MODES}},
            EstimationError,
            "identified.*WALK, BUS, CAR;",
        ),
        (with_term(**dict.fromkeys(MODES, "bus_time")), EstimationError, "determine EXTRA;"),
        (with_term(bus="rich"), EstimationError, "not converge.* along EXTRA,"),
        (with_term(bus="bus_tiem"), ConfigError, "nearest is 'bus_time'"),
        (with_term(buss="rich"), ConfigError, "nearest is 'bus'"),
        ({"rows": {"rich": 7}}, SurveyError, "outside choice.rows: 200"),
    ],
)
def test_a_model_that_cannot_be_estimated_says_why(changes, error, message):
    trips = simulate(TRUE, 200)
    trips.values[np.flatnonzero(trips.labels == 1)[:10], -1] = 1
    with pytest.raises(error, match=message):
        fit_logit(prepared(trips, **changes))


def test_latent_classes_are_counted_and_recovered():
    draw, other = np.random.default_rng(2), np.array([-0.5, 0.0, -0.2, -2.5])
    rich = draw.integers(2, size=400)
    is_other = draw.logistic(size=400) < -1.2 + rich
    trips = simulate(np.where(is_other[:, None], other, TRUE), 400, 8, rich=rich)
    latent = {"classes": [1, 2, 3], "membership": {"RICH": "rich"}, "starts": 2}
    fit = fit_latent(prepared(trips, latent=latent))
    assert fit.classes == 2
    assert list(fit.tried) == [1, 2, 3]
    assert_recovers(fit.estimate, [*TRUE, *other, -1.2, 1])
    assert (fit.posteriors.argmax(axis=1) == is_other).mean() > 0.85


def test_a_random_coefficient_is_recovered():
    tastes = TRUE + np.random.default_rng(3).normal(size=(250, 4)) * [0, 0, 0.8, 0]
    latent = {"classes": 1, "random": "TIME", "draws": 30}
    assert_recovers(
        fit_latent(prepared(simulate(tastes, 250, 6), latent=latent)).estimate, [*TRUE, 0.8]
    )


def fitted(tastes, count, seed):
    return fit_logit(prepared(simulate(tastes, count, seed=seed)))


def test_joint_estimation_recovers_constants_and_scale_and_rejects_other_tastes():
    source = fitted(TRUE, 3000, 1)
    joint = fit_joint(source, fitted(1.5 * np.array([-0.4, 0.1, *TRUE[2:]]), 3000, 2))
    assert joint.estimate.names[-3:] == ("BUS (target)", "CAR (target)", SCALE)
    assert_recovers(joint.estimate, [*TRUE, -0.4, 0.1, 1.5])
    assert joint.test.degrees == 1
    assert (
        joint.test.p_value > 0.05 > 1e-6 > fit_joint(source, fitted(DEARER, 3000, 2)).test.p_value
    )


def test_the_classical_tests_find_a_doubled_cost():
    source, target = fitted(TRUE, 20_000, 1).estimate, fitted(DEARER, 1500, 2)
    changed = [name for name, d in differences(source, target.estimate).items() if d.p_value < 0.01]
    assert changed == ["COST"]
    assert transferability_test(source, target).p_value < 1e-6
    assert transferability_test(source, fitted(TRUE, 1500, 2)).p_value > 0.05


@pytest.mark.parametrize("method", ["bayesian", "combined"])
def test_updates_are_the_precision_weighted_means(method):
    source, target = fitted(TRUE, 2000, 1).estimate, fitted(DEARER, 400, 2)
    gap = (source.values - target.estimate.values) * (method == "combined")
    old, new = map(
        np.linalg.inv, (source.covariance + np.outer(gap, gap), target.estimate.covariance)
    )
    expected = np.linalg.solve(old + new, old @ source.values + new @ target.estimate.values)
    updated = update(source, target, method).estimate
    assert updated.values == pytest.approx(expected)
    assert updated.covariance == pytest.approx(np.linalg.inv(old + new))


def rejections(later, runs):
    """Each traveller has leanings of their own, so their five trips are alike."""
    count = 0
    for seed in range(runs):
        leanings = np.random.default_rng([seed, 1]).normal(size=(200, 4)) * [1, 1, 0, 0]
        data = prepared(simulate(np.repeat([TRUE, later], 100, axis=0) + leanings, 200, 5, seed))
        count += stability_test(data, data.rows >= 500).p_value < 0.05
    return count / runs


def test_the_stability_test_rejects_near_its_nominal_rate_and_finds_a_doubled_cost():
    assert 0.02 <= rejections(TRUE, 200) <= 0.08
    assert rejections(DEARER, 20) >= 0.9
