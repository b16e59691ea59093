import pytest

from ensemble.history.history import HistoryFeatures
from ensemble.history.in_memory import InMemoryHistory
from ensemble.history.settings import TravellerSettings
from modeshift import Ensemble, ServiceError
from modeshift.datasets.city import simulate_city

from support.environment import eventually
from support.trips import QUICK, answers, bodies, in_process

PURPOSES = {"origin": "from", "destination": "to", "home": ["Home"]}


def new_history(**settings):
    return InMemoryHistory(HistoryFeatures(TravellerSettings(**settings)))


def trip(km=1.0, time=None, leg=None):
    features = {"km": km, **dict(zip(("from", "to"), leg.split("-") if leg else (), strict=False))}
    return {"features": features} | ({} if time is None else {"time": time})


def history_after(known, labelled, now):
    for earlier, mode in labelled:
        known.label(known.recall("ann", earlier)[1], mode)
    history = known.recall("ann", now)[0].get("history", {})
    return {name.removeprefix("history."): value for name, value in history.items()}


def test_what_the_model_sees_of_earlier_trips():
    labelled = [(trip(9.0, 10), "Car"), (trip(1.0, 20), "walk"), (trip(30.0, 30), "car")]
    history = history_after(new_history(), [*labelled, (trip(4.0, 40), "bus")], trip(1.5, 45))
    assert (history["last_mode"], history["similar_mode"]) == ("bus", "walk")
    assert (history["anchor_mode"], history["since_last"], history["trips"]) == ("car", 5, 4)
    assert (history["share.car"], history["share.walk"]) == (0.5, 0.25)
    assert history["similar_unlikeness"] == 0.2  # 0.5 of 2.5.


def test_a_trip_with_no_id_or_a_new_traveller_has_no_history():
    known = new_history()
    assert history_after(known, [(trip(), "car")], trip())
    assert not any("history" in known.recall(who, trip())[0] for who in (None, "bob"))


def test_a_later_trip_is_not_history_even_if_its_label_came_first():
    history = history_after(
        new_history(), [(trip(time=30), "bus"), (trip(time=10), "car")], trip(time=20)
    )
    assert (history["last_mode"], history["trips"]) == ("car", 1)


@pytest.mark.parametrize(
    ("legs", "now", "anchor"),
    [
        (["home-work"], "work-shop", "m0"),
        (["home-work", "work-home"], "home-gym", None),
        (["home-work", "work-home", "home-gym", "gym-shop"], "shop-home", "m2"),
        (["hotel-work", "work-shop"], "shop-home", "m0"),
        (["home-work", "work-home", "gym-shop"], "shop-home", None),
    ],
)
def test_the_anchor_is_the_mode_of_the_tours_first_trip(legs, now, anchor):
    labelled = [(trip(leg=leg), f"m{place}") for place, leg in enumerate(legs)]
    assert (
        history_after(new_history(**PURPOSES), labelled, trip(leg=now)).get("anchor_mode") == anchor
    )


def test_a_long_pause_ends_a_tour():
    assert "anchor_mode" not in history_after(
        new_history(), [(trip(time=0), "car")], trip(time=90_000)
    )


def test_history_is_bounded():
    known = new_history(max_trips=2, in_memory=1)
    history = history_after(known, [(trip(), mode) for mode in "abc"], trip())
    assert (history["trips"], "share.a" in history) == (2, False)
    known.label(known.recall("bob", trip())[1], "car")
    assert history_after(known, [], trip()) == {}


@pytest.mark.slow
def test_the_service_agrees_with_the_library_when_labels_come_out_of_order(start):
    config = {**QUICK, "travellers": {"max_trips": 3}}
    trips = bodies(simulate_city(120))
    service = start(config=config)
    client, library = service.client(), Ensemble(config)
    for first in range(0, len(trips), 3):
        # One traveller with no times, so the order of predictions is all that there is.
        group = [(each["features"], each["mode"]) for each in trips[first : first + 3]]
        served, local = (
            [model.predict(features, traveller_id="ann") for features, _ in group]
            for model in (client, library)
        )
        assert answers(served) == answers(local)
        for place in (2, 0, 1):
            client.label(served[place].trip_id, group[place][1], wait=True)
            library.label(local[place].trip_id, group[place][1])
    redis = service.embedded_redis()
    (history,) = redis.keys("*history:*")
    assert (redis.zcard(history), redis.ttl(history) > 0) == (3 + 1, True)


def test_erasing_a_traveller_leaves_nothing_that_links_the_id_to_a_trip(start):
    service, name = start(), "ann/../é 1"
    client, redis = service.client(), service.embedded_redis()
    trips = [{**each, "traveller_id": name} for each in bodies(simulate_city(80))]
    client.observe(trips)
    late = client.predict(trips[0]["features"], traveller_id=name)
    (mapping,) = redis.keys("*traveller:*")

    assert [client.erase(name), client.erase(name), client.erase("..")] == [True, False, False]
    client.label(late.trip_id, "walk", wait=True)
    assert redis.keys("*traveller:*") == redis.keys("*history:*") == []
    assert name.encode() not in str(redis.xrange("modeshift:{default}:log")).encode()

    def on_disk():
        try:
            return b"".join(path.read_bytes() for path in service.data_dir.glob("appendonlydir/*"))
        except FileNotFoundError:  # Replaced while it was being read.
            return mapping

    eventually(lambda: mapping not in on_disk())
    as_stranger, as_before = (client.predict({"age": 30}, traveller_id=who) for who in (None, name))
    assert answers([as_before]) == answers([as_stranger])


@pytest.fixture(scope="module")
def loyal(service):
    """A model that has learnt that everyone keeps their first mode, which rain alone hints at."""
    client = service.client("loyal")
    client.observe(
        {"traveller_id": f"p{person}", "features": {"rain": rain}, "mode": mode}
        for person in range(150)
        for rain, mode in [[(1, "car"), (1, "car"), (1, "bike"), (0, "bike")][person % 4]] * 3
    )
    return client


TOUR = [{"features": {"rain": 1}}] * 3


def test_a_tours_later_trips_follow_the_anchor_and_the_first_never_sees_it(loyal):
    estimated, known = loyal.predict_tour(TOUR), loyal.predict_tour(TOUR, anchor_mode="Bike")
    assert [prediction.mode for prediction in estimated] == ["car", "car", "car"]
    assert [prediction.mode for prediction in known] == ["car", "bike", "bike"]
    assert answers(known[:1]) == answers(estimated[:1]) == answers([loyal.predict({"rain": 1})])


def test_averaging_weighs_each_anchor_by_its_probability(loyal):
    first, second, _ = loyal.predict_tour(TOUR, average=True)
    given = {mode: loyal.predict_tour(TOUR, anchor_mode=mode)[1] for mode in ("car", "bike")}
    expected = sum(first.probabilities[m] * given[m].probabilities["car"] for m in given)
    assert second.probabilities["car"] == pytest.approx(expected)


def test_each_trip_of_a_tour_can_be_labelled_and_a_refused_tour_keeps_none(service):
    client = service.client("tours")
    tour = client.predict_tour(TOUR, traveller_id="ann")
    assert [client.label(each.trip_id, "car") for each in tour] == ["accepted"] * 3
    again = [{"features": {}, "trip_id": trip_id} for trip_id in ("new", tour[0].trip_id)]
    with pytest.raises(ServiceError) as refusal:
        client.predict_tour(again)
    assert (refusal.value.status, refusal.value.field) == (409, "trips.1.trip_id")
    assert client.status()["pending_trips"] == 0


def test_history_lifts_the_score_when_travellers_have_habits():
    trips = [
        {"traveller_id": f"p{person}", "features": {"km": 1.0}, "mode": "ab"[person % 2]}
        for person in range(100)
        for _ in range(4)
    ]
    for traveller, least, most in (("traveller_id", 0.8, 0.9), ("nobody", 0, 0.7)):
        known = [{**each, "traveller_id": each.get(traveller)} for each in trips]
        modes = [mode for mode, _ in in_process(Ensemble(QUICK), known)]
        hits = sum(mode == each["mode"] for mode, each in zip(modes, trips, strict=True))
        assert least <= hits / len(trips) <= most
