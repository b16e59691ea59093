"""A survey's expansion weights count in shares and scores, and never in learning."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import accuracy_score, cohen_kappa_score, f1_score

from ensemble.labels.share_query import SharesQuery
from ensemble.labels.share_sums import Changes, InMemorySums
from ensemble.labels.shares import estimate_shares
from modeshift import Ensemble, ServiceError, TripError, evaluate
from modeshift.datasets.city import simulate_city

from support.trips import QUICK

WEIGHTED = [("walk", 1), ("car", 250.5), ("car", 49.5), ("bus", 99), ("bus", 0), ("walk", None)]
BY_HAND = {"walk": 2 / 401, "car": 300 / 401, "bus": 99 / 401}


def estimates(shares):
    return {mode: share["estimate"] for mode, share in shares["shares"].items()}


def test_shares_match_a_calculation_by_hand_and_survive_a_kill(start):
    service, local = start(), Ensemble(QUICK)
    with service.client() as client:
        for model in (client, local):
            for at, (mode, weight) in enumerate(WEIGHTED):
                model.predict({"km": at}, trip_id=str(at), weight=weight)
                model.label(str(at), mode)
        client.label("5", "walk", wait=True)
        service.kill()
    with start().client() as client:
        for model in (client, local):
            shares = model.shares()
            assert estimates(shares) == pytest.approx(BY_HAND)
            assert shares["trips"] == shares["labelled"] == 6
            assert shares["shares"]["car"]["low"] == shares["shares"]["car"]["high"]
            assert model.status()["weighted"]["shares"] == pytest.approx(BY_HAND)
            assert model.status()["scores"]["trips"] == 6


def test_a_correction_and_a_retraction_move_the_whole_weight():
    model = Ensemble(QUICK)
    for at, (mode, weight) in enumerate(WEIGHTED):
        model.learn({"km": at}, mode, trip_id=str(at), weight=weight)
    assert model.shares()["trips"] == 6
    model.label("1", "bus", correct=True)
    expected = {"walk": 2 / 401, "car": 49.5 / 401, "bus": 349.5 / 401}
    assert estimates(model.shares()) == pytest.approx(expected)
    assert model.status()["weighted"]["shares"] == pytest.approx(expected)
    model.retract(trip_ids=["1"])
    assert estimates(model.shares())["bus"] == pytest.approx(99 / 150.5)


@pytest.mark.parametrize("scale", [1e-4, 1000])
def test_weighted_scores_equal_scikit_learns_and_plain_ones_stay(scale):
    plain = list(simulate_city(300))
    weights = np.random.default_rng(0).lognormal(size=300) * scale
    model, picks = Ensemble(QUICK), []
    for trip, weight in zip(plain, weights, strict=True):
        prediction = model.predict(trip.features, weight=weight)
        model.label(prediction.trip_id, trip.mode)
        picks.append(prediction.mode or "none")
    taken = [trip.mode for trip in plain]
    weighted = model.status()["weighted"]
    assert weighted["accuracy"] == pytest.approx(
        accuracy_score(taken, picks, sample_weight=weights)
    )
    assert weighted["kappa"] == pytest.approx(
        cohen_kappa_score(taken, picks, sample_weight=weights)
    )
    modes = sorted(set(taken))
    f1 = f1_score(taken, picks, labels=modes, average="macro", sample_weight=weights)
    assert weighted["macro_f1"] == pytest.approx(f1)


def test_evaluate_learns_the_same_with_weights():
    config = {"preset": "paper-wv-online"}
    plain = list(simulate_city(200))
    trips = [replace(trip, weight=3.0 if trip.mode == "walk" else 1.0) for trip in plain]
    before, after = evaluate(plain, config), evaluate(trips, config)
    assert after["log_loss"] == before["log_loss"]
    assert "weighted" not in before
    walks = sum(trip.mode == "walk" for trip in plain)
    assert estimates(after)["walk"] == pytest.approx(3 * walks / (200 + 2 * walks))


def test_intervals_cover_the_weighted_share_from_few_labels():
    covered, widths = 0, []
    for seed in range(200):
        random = np.random.default_rng(seed)
        weights, said = random.lognormal(5, 0.7, 400), random.uniform(0.1, 0.9, 400)
        drove = random.random(400) < said * (0.6 + 0.4 * (weights > 150))
        changes, sums = Changes(), InMemorySums()
        for weight, car, did in zip(weights, said, drove, strict=True):
            probabilities = {"car": car, "bus": 1 - car}
            counted = {
                "day": "",
                "groups": {},
                "in_digits": True,
                "probabilities": probabilities,
                "weight": weight,
            }
            changes.prediction(counted)
            if random.random() < 0.5:
                changes.label(counted, "car" if did else "bus", 2)
        sums.add(changes)
        share = estimate_shares(sums, ["car", "bus"], SharesQuery())["shares"]["car"]
        covered += share["low"] <= np.average(drove, weights=weights) <= share["high"]
        widths.append(share["high"] - share["low"])
    assert 184 <= covered <= 198
    assert np.mean(widths) < 0.15


@pytest.mark.parametrize("weight", [-1, "heavy", True, 1e13])
def test_a_weight_that_is_no_count_of_trips_is_refused(service, weight):
    with pytest.raises(TripError, match="weight"):
        Ensemble(QUICK).predict({"km": 1}, weight=weight)
    with service.client() as client, pytest.raises(ServiceError, match="weight"):
        client.predict({"km": 1}, weight=weight)
