import numpy as np
import pytest

from modeshift import Ensemble
from modeshift.config.loading import load_config
from modeshift.datasets.city import simulate_city
from modeshift.evaluation.streams import OfflineStream

from support.environment import eventually
from support.trips import QUICK

CONFIG = {**QUICK, "ensemble": {**QUICK.get("ensemble", {}), "score_window": 20}}


def mean_confidence(predictions):
    return pytest.approx(np.mean([p.probabilities[p.mode] for p in predictions]), abs=1e-6)


def test_it_is_null_until_a_mode_is_answered():
    model = Ensemble(CONFIG)
    model.predict({"km": 1})
    assert model.status()["expected_accuracy"] is None


def test_a_file_gives_that_of_its_latest_trips():
    stream = OfflineStream(load_config(CONFIG).spec(), None)
    ballots = [ballot for _, ballot in stream.run(simulate_city(60), 0)]
    assert stream.status()["expected_accuracy"] == mean_confidence(ballots[-20:])


def test_it_follows_the_mix_of_trips_with_no_label():
    draw, model = np.random.default_rng(0), Ensemble({"ensemble": {"score_window": 300}})

    def trip(is_far):
        """Far trips are nearly all driven, and near ones are a toss-up."""
        mode = "drive" if draw.random() < (0.95 if is_far else 0.5) else "walk"
        return {"km": draw.uniform(1, 2) + 10 * is_far}, mode

    for at in range(800):
        model.learn(*trip(at % 2))
    for is_far, accuracy in ((True, 0.95), (False, 0.5)):
        for _ in range(300):
            model.predict(trip(is_far)[0])
        assert model.status()["expected_accuracy"] == pytest.approx(accuracy, abs=0.08)


@pytest.mark.slow
def test_the_service_agrees_with_python_and_survives_a_kill(start):
    service, model = start(config=CONFIG), Ensemble(CONFIG)
    client, trips = service.client(), list(simulate_city(45))
    assert client.status()["expected_accuracy"] is None
    for trip in trips[:30]:
        client.observe([{"features": trip.features, "mode": trip.mode}])
        model.learn(trip.features, trip.mode)
    for trip in [*trips[30:], trips[-1]]:
        for each in (client, model):
            each.predict(trip.features, trip_id=f"t{trip.row}")
    expected = model.status()["expected_accuracy"]
    assert client.status()["expected_accuracy"] == pytest.approx(expected, abs=1e-6)
    service.kill()
    client = start(config=CONFIG).client()
    eventually(lambda: client.status()["labels_seen"] == 30)
    assert client.status()["expected_accuracy"] == pytest.approx(expected, abs=1e-6)
