import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from scipy.stats import truncnorm

from modeshift.cli import main
from modeshift.studies.car_following import models
from modeshift.studies.car_following.study import read_following
from modeshift.survey.table import open_table

from support.environment import real_survey

PLAIN = np.array([0.6, 0.5, 0.4, 0.7, -0.9, -0.9, 0.6, 0.6, 0.8, -0.7])
LATENT = np.array([*PLAIN, 0.01, -2.5, -0.6, 0.9, 0.3, 0.9, -0.8, -0.3])
COLUMNS = ["event", "step", "spacing_m", "speed_ms", "relative_speed_ms"]


def situations(size, rng):
    speed, spacing = rng.uniform(3, 25, size), rng.uniform(5, 50, size)
    return models.Following(np.arange(size) // 10, None, speed, spacing, rng.normal(0, 1.5, size))


def gm(data, alpha, beta, gamma, power, log_sigma):
    mean = alpha * data.speed**beta / data.spacing**gamma * abs(data.relative_speed) ** power
    return mean, np.exp(log_sigma)


def plain_drivers(size):
    rng = np.random.default_rng(0)
    data = situations(size, rng)
    up, down = rng.normal(*gm(data, *PLAIN[:5])), rng.normal(*gm(data, *PLAIN[5:]))
    return replace(data, acceleration=np.where(data.relative_speed >= 0, up, down))


def latent_drivers(size):
    rng = np.random.default_rng(0)
    data = situations(size, rng)
    mean, sigma = gm(data, *LATENT[:5])
    up = truncnorm.rvs(-mean / sigma, np.inf, mean, sigma, random_state=rng)
    mean, sigma = gm(data, *LATENT[5:10])
    down = truncnorm.rvs(-np.inf, -mean / sigma, mean, sigma, random_state=rng)
    nothing = rng.normal(LATENT[10], np.exp(LATENT[11]), size)
    utilities = [
        constant + by_speed * data.relative_speed + by_spacing * np.log(data.spacing)
        for constant, by_speed, by_spacing in (LATENT[12:15], LATENT[15:], (0, 0, 0))
    ]
    state = rng.multinomial(1, softmax(utilities, axis=0).T).argmax(axis=1)
    return replace(data, acceleration=np.choose(state, [up, down, nothing]))


def write_events(folder, data):
    """Each moment becomes an event of three steps, for a reaction time of one step."""
    size = len(data.speed)
    cells = [
        np.repeat(np.arange(size), 3),
        np.tile([0, 1, 2], size),
        np.repeat(data.spacing, 3),
        np.column_stack([data.speed, data.speed, data.speed + data.acceleration / 10]).ravel(),
        np.column_stack([data.relative_speed, np.zeros((size, 2))]).ravel(),
    ]
    frame = pd.DataFrame(dict(zip(COLUMNS, cells, strict=True)))
    frame.to_csv(folder / "events.csv", index=False)
    return frame, str(folder / "events.csv")


@pytest.mark.parametrize(
    ("contributions", "theta"),
    [(models.plain_contributions, PLAIN), (models.latent_contributions, LATENT)],
)
def test_scores_agree_with_finite_differences(contributions, theta):
    data, theta = latent_drivers(200), theta + 0.1
    data.relative_speed[0] = data.speed[1] = 0
    differences = [
        (contributions(data, theta + step)[0] - contributions(data, theta - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(len(theta))
    ]
    np.testing.assert_allclose(contributions(data, theta)[1].T, differences, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("drivers", "fit", "truth"),
    [(plain_drivers, models.fit_plain, PLAIN), (latent_drivers, models.fit_latent, LATENT)],
)
def test_known_parameters_are_recovered(drivers, fit, truth):
    estimate = fit(drivers(5000))
    assert (abs(estimate.values - truth) < 3.5 * estimate.robust_errors).all()
    assert estimate.robust_errors.max() < 0.3


def test_moments_are_found_by_event_and_step_in_any_order(tmp_path):
    data = latent_drivers(200)
    frame, path = write_events(tmp_path, data)
    frame.loc[2, "speed_ms"] = None
    frame[::-1].to_csv(path, index=False)
    said = []
    read = read_following(open_table(path), COLUMNS, 0.1, 0.1, said.append)
    np.testing.assert_allclose(read.acceleration[::-1], data.acceleration[1:], atol=1e-9)
    np.testing.assert_allclose(read.relative_speed[::-1], data.relative_speed[1:])
    assert "left out 1 row " in said[0]


def test_the_command_prefers_the_model_that_made_the_data(tmp_path, capsys):
    _, path = write_events(tmp_path, latent_drivers(800))
    assert main(["study", "car-following", path, "--reaction-seconds", "0.1"]) == 0
    *_, plain, latent = capsys.readouterr().out.strip().splitlines()
    assert latent.startswith("Latent states")
    assert float(latent.split()[-1]) < float(plain.split()[-1])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, [], "0 rows have both"),
        ({}, ["--reaction-seconds", "0.25"], "multiple of the step"),
        ({}, ["--reaction-seconds", "1e308"], "longer than all"),
        ({}, ["--columns", "event,step"], "five different columns"),
        ({}, ["--columns", "event,step,spacing,b,c"], "the nearest is 'spacing_m'"),
        ({"step": 0}, [], "has had this step before"),
        ({"speed_ms": "fast"}, [], "must hold numbers"),
        ({"speed_ms": 5}, ["--reaction-seconds", "0"], "never changes"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, capsys, change, options, message):
    frame, path = write_events(tmp_path, latent_drivers(100))
    frame.assign(**change).to_csv(path, index=False)
    assert main(["study", "car-following", path, *options]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.slow
def test_latent_states_fit_real_drivers_better(capsys):
    assert main(["study", "car-following", str(real_survey("car-following.csv.gz")), "--json"]) == 0
    study = json.loads(capsys.readouterr().out)
    assert study["events"] == 120
    assert study["latent"]["bic"] < study["plain"]["bic"] - 1000
    assert sum(study["latent"]["shares"].values()) == pytest.approx(1)
