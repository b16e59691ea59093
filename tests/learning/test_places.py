"""Places and local times: what is derived from them, refused, and learnt."""

import numpy as np
import pytest

from ensemble.errors import TripError
from ensemble.history.journeys import MOST_JOURNEYS, RECORD, journey_features, with_journey
from ensemble.trips.places import locate
from modeshift import Ensemble
from modeshift.datasets.city import simulate_city

from support.trips import bodies, in_process

HOME, WORK = {"lat": 51.5, "lon": -0.12}, {"lat": 51.52, "lon": -0.08}
HABITS = {"ensemble": {"members": [{"name": "olr", "learner": "online-logistic"}], "habits": True}}


def located(start=None, end=None, time=None):
    return locate({"features": {}}, time, start, end)


def point(lat, lon):
    return {"lat": lat, "lon": lon}


@pytest.mark.parametrize(
    ("start", "end", "km"),
    [
        (point(51.5074, -0.1278), point(48.8566, 2.3522), 343.56),
        (point(0, 179.99), point(0, -179.99), 2.22),
        (point(89.99, 0), point(89.99, 180), 2.22),
        (point(90, 10), point(-90, -50), 20015.11),
    ],
)
def test_the_straight_distance_holds_across_the_date_line_and_the_poles(start, end, km):
    assert located(start, end)[0]["derived"]["place.km"] == km


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        (point(116.3, 39.9), "swapped"),
        (point(0, 0), "no fix"),
        (point(180_000, 530_000), "projected metres"),
        (point(10, 200), "longitude beyond 180"),
        (point("north", 0), "number of degrees"),
        (point(float("nan"), 0), "number of degrees"),
        ({"latitude": 51.5, "longitude": 0}, "must be"),
        ({"zone": " "}, "a name or a number"),
        ([51.5, 0], "must be"),
    ],
)
def test_a_wrong_place_is_refused_with_its_cause(place, cause):
    with pytest.raises(TripError, match=cause) as refusal:
        Ensemble(HABITS).predict(start_place=HOME, end_place=place)
    assert refusal.value.field.startswith("end_place")


def test_the_hour_is_the_local_one_on_both_sides_of_summer_time():
    times = "2026-03-28T08:15+00:00", "2026-03-30T08:15+01:00", "2026-03-30T00:30+01:00"
    derived = [located(time=time)[0]["derived"] for time in (*times, "2026-03-30")]
    hours = [(each.get("time.hour"), each["time.weekday"]) for each in derived]
    assert hours == [(8.25, 5), (8.25, 0), (0.5, 0), (None, 0)]
    assert located(time=1_774_000_000) == located(time="08:15") == ({"features": {}}, None)


def test_trips_with_no_places_and_no_dates_are_predicted_as_without_the_habit_member():
    trips, plain = bodies(simulate_city(150)), HABITS["ensemble"] | {"habits": False}
    ours, theirs = (in_process(Ensemble(c), trips)[1:] for c in (HABITS, {"ensemble": plain}))
    for (mode, probabilities), (their_mode, their_probabilities) in zip(ours, theirs, strict=True):
        assert (mode, probabilities) == (their_mode, pytest.approx(their_probabilities, abs=1e-9))


def history(*runs):
    stored = b""
    for order, (start, end, mode) in enumerate(run[1:] for run in runs for _ in range(run[0])):
        stored = with_journey(stored, order, located(start, end)[1], mode)
    return stored


def test_one_earlier_trip_is_shrunk_and_a_new_habit_soon_outweighs_an_old_one():
    now, shop = located(HOME, WORK)[1], point(51.47, -0.15)
    once = journey_features(now, history((30, HOME, shop, "bus"), (1, WORK, HOME, "bike")))
    assert 0.5 < once["history.between.bike"] < 0.7
    assert once["history.km_from_last.bike"] == 0
    assert once["history.km_from_last.bus"] == pytest.approx(3.93, abs=0.01)
    stored = history((400, HOME, WORK, "bus"), (4, HOME, WORK, "bike"))
    assert len(stored) == MOST_JOURNEYS * RECORD.itemsize
    assert journey_features(now, stored)["history.between.bike"] > 0.5


def test_a_journey_does_not_see_a_later_one():
    def at(seconds):
        return locate({"features": {}, "time": seconds}, seconds, HOME, WORK)[1]

    stored = with_journey(with_journey(b"", 1, at(50.0), "bike"), 2, at(10.0), "bus")
    assert "history.usual.bike" not in journey_features(at(20.0), stored)
    assert journey_features(at(60.0), stored)["history.second_last_mode"] == "bus"


def test_more_zones_than_max_categories_are_learnt_from_everyone():
    model, draw, right = Ensemble(HABITS), np.random.default_rng(0), []
    for trip in range(1200):
        # The later half starts in the zones of the first, and goes to others.
        zone = trip % 600
        places = {"start_place": {"zone": zone}, "end_place": {"zone": f"E{draw.integers(9999)}"}}
        prediction, mode = model.predict(**places), ("bus", "car", "walk")[hash((zone, 7)) % 3]
        model.label(prediction.trip_id, mode)
        right.append(prediction.mode == mode)
    assert np.mean(right[900:]) > 0.95
    assert model.status()["values_left_out"] == 0


def test_the_evidence_is_given_in_words():
    model = Ensemble(HABITS)
    for trip, mode in enumerate(["bus", *["bike"] * 7]):
        start, end = (HOME, WORK) if trip % 2 else (WORK, HOME)
        model.learn({}, mode, traveller_id="ann", start_place=start, end_place=end)
    asked = {"start_place": HOME, "end_place": WORK, "explain": True}
    assert model.predict(traveller_id="ann", **asked).evidence == [
        "7 of this traveller's 8 trips between these places were by bike",
        "88% of everyone's recent trips between these areas (about 8) were by bike",
    ]
    assert len(model.predict(traveller_id="bob", **asked).evidence) == 1
