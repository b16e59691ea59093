"""Trips with travellers, places and weights, and a model to which everything has happened."""

from dataclasses import replace

import pytest

from modeshift import Ensemble
from modeshift.datasets.residents import simulate_residents

TRIPS = [replace(trip, weight=1.0 + trip.row % 3) for trip in simulate_residents(130, residents=12)]


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "modeshift" / "models"


def details(trip):
    names = "traveller_id", "start_place", "end_place", "weight"
    return {"time": trip.local_time or trip.time, **{name: getattr(trip, name) for name in names}}


def feed(model, trips, **labelling):
    """For an `Ensemble` or a `Client`. Returns its answers."""
    answers = []
    for trip in trips:
        prediction = model.predict(trip.features, trip_id=f"t{trip.row}", **details(trip))
        model.label(prediction.trip_id, trip.mode, **labelling)
        answers.append((prediction.mode, prediction.probabilities))
    return answers


def eventful(config, trips):
    """The trip `waiting` is still to be labelled."""
    model = Ensemble(config)
    feed(model, trips[:8])
    model.retract(trip_ids=["t5"])
    model.label("t2", "bus/tram", correct=True)
    model.learn(trips[8].features, trips[8].mode, source="diary", **details(trips[8]))
    model.predict(trips[9].features, trip_id="waiting", **details(trips[9]))
    feed(model, trips[10:])
    return model
