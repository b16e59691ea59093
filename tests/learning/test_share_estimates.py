from math import sqrt

import numpy as np
import pytest

from ensemble.labels.asking import Asking
from ensemble.labels.share_query import SharesQuery
from ensemble.labels.share_sums import Changes, InMemorySums
from ensemble.labels.shares import estimate_shares


def estimate(trips):
    """From each trip's probability of `car`, its label or None, and that label's weight."""
    changes, sums = Changes(), InMemorySums()
    for car, label, weight in trips:
        counted = {
            "day": "",
            "groups": {},
            "in_digits": True,
            "probabilities": {"car": car, "bus": 1 - car},
        }
        changes.prediction(counted)
        if label:
            changes.label(counted, label, weight)
    sums.add(changes)
    return estimate_shares(sums, ["car", "bus"], SharesQuery())


def asked(cars, seed, share):
    asking = Asking(seed)
    for trip, car in enumerate(cars):
        probabilities = {"car": car, "bus": 1 - car}
        request = asking.request(str(trip), probabilities, share)
        if request.asked:
            asking.learn(probabilities, request.weight)
        yield request


def test_a_calculation_by_hand():
    labelled = [(0.5, "car", 2)] * 30 + [(0.5, "bus", 2)] * 10 + [(0.9, "car", 6)] * 20
    result = estimate(labelled + [(0.5, None, 0)] * 40 + [(0.9, None, 0)] * 100)
    # The probabilities average 0.74, and the weighted errors (30 - 10 + 12) / 200 = 0.16.
    squares = 30 * 2 * 0.34**2 + 10 * 2 * 0.66**2 + 20 * 30 * 0.06**2  # Each times w (w - 1).
    for_rare_modes = 2 * 0.7 / (200**2 / 880) ** 2
    margin = 1.959964 * sqrt(squares / 200**2 * 60 / 59 + for_rare_modes)
    expected = {"estimate": 0.9, "low": 0.9 - margin, "high": 0.9 + margin}
    wider = sqrt(margin**2 + 1.959964**2 * 0.9 * 0.1 / 199)
    expected |= {"population_low": 0.9 - wider, "population_high": 0.9 + wider}
    assert result["shares"]["car"] == pytest.approx(expected)
    assert (result["trips"], result["labelled"]) == (200, 60)


def test_with_every_label_the_shares_are_exact():
    result = estimate([(0.2, "car", 1)] * 3 + [(0.7, "bus", 1)])
    assert list(result["shares"]["car"].values())[:3] == pytest.approx([0.75] * 3)
    assert result["assumption"] is None


@pytest.mark.parametrize("answering", [1, 0.5], ids=["all answer", "half answer"])
def test_the_intervals_cover_the_share_though_the_model_is_biased(answering):
    random = np.random.default_rng(0)
    cars = random.beta(0.4, 0.4, 600)
    modes = np.where(random.random(600) < 0.05 + 0.75 * cars, "car", "bus").tolist()
    true, covered, errors = modes.count("car") / 600, 0, []
    assert cars.mean() - true > 0.04
    for seed in range(150):
        answers = random.random(600) < answering
        trips = zip(cars.tolist(), modes, asked(cars.tolist(), seed, 0.4), answers, strict=True)
        car = estimate(
            (car, request.asked and answers and mode, request.weight)
            for car, mode, request, answers in trips
        )["shares"]["car"]
        covered += car["low"] <= true <= car["high"]
        errors.append(car["estimate"] - true)
    assert 0.9 <= covered / 150 <= 0.99
    assert abs(np.mean(errors)) < 0.01


@pytest.mark.parametrize("share", [0.05, 0.2, 0.8])
def test_the_asked_share_is_near_the_target_and_leans_to_doubt(share):
    cars = np.random.default_rng(1).beta(0.3, 0.3, 20_000)
    chances, were_asked = np.array(list(asked(cars.tolist(), 0, share))).T
    assert were_asked.mean() == pytest.approx(share, rel=0.08)
    assert chances.min() >= 0.299 * share
    doubt = np.minimum(cars, 1 - cars)
    assert were_asked[doubt > 0.3].mean() > 1.2 * were_asked[doubt < 0.01].mean()
