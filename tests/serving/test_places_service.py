"""Places over HTTP: the same answers as in Python, and no exact point where none may be."""

import zlib

import numpy as np
import pytest
import redis

from ensemble.history.journeys import MOST_JOURNEYS
from ensemble.trips.places import locate
from modeshift import Ensemble, SurveyTrip
from service.store.embedded import embedded_redis
from service.store.pending import _COMMON_TEXT, _WINDOW_BITS

from support.environment import eventually
from support.services import ThreadService

CONFIG = {"ensemble": {"members": [{"name": "olr", "learner": "online-logistic"}], "habits": True}}
SPOTS = [{"lat": 51.512345 + spot / 50, "lon": -0.123456} for spot in range(4)]
MODES = ("walk", "bus", "vélo électrique en libre-service")


def trips(count, travellers=3):
    draw = np.random.default_rng(0)
    for at in range(count):
        start, end = draw.choice(4, 2, replace=False).tolist()
        mode = MODES[(start + end + at % travellers + (draw.random() < 0.1)) % 3]
        day = f"2026-03-{1 + at // 20:02}T{at % 20:02}:15+01:00"
        trip = {"trip_id": f"t{at}", "traveller_id": f"p{at % travellers}", "time": day}
        yield trip | {"start_place": SPOTS[start], "end_place": SPOTS[end]}, mode


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with embedded_redis(tmp_path_factory.mktemp("places")) as url:
        yield url


@pytest.fixture(scope="module")
def service(store):
    with ThreadService(store, CONFIG, checkpoint_seconds=0.2) as running:
        yield running


def opinions(model):
    asked = [trip | {"trip_id": "probe", "time": "2026-04-01T09:00"} for trip, _ in trips(6)]
    return [
        (p.probabilities, p.evidence) for p in (model.predict(**t, explain=True) for t in asked)
    ]


def test_a_batch_longer_than_a_history_is_learnt_as_in_python(service):
    client, local = service.client("batch"), Ensemble(CONFIG)
    given = list(trips(MOST_JOURNEYS + 40, travellers=1))
    client.observe([trip | {"mode": mode} for trip, mode in given[:100]])
    client.observe(
        SurveyTrip(
            0, {}, mode, t["traveller_id"], None, t["start_place"], t["end_place"], t["time"]
        )
        for t, mode in given[100:]
    )
    for trip, mode in given:
        local.learn({}, mode, **trip)
    assert opinions(client) == opinions(local)


def test_late_corrected_and_retracted_labels_reach_the_places(service):
    client, local, never = service.client("late"), Ensemble(CONFIG), Ensemble(CONFIG)
    given = list(trips(120))
    for model, wait in ((client, {"wait": True}), (local, {}), (never, {})):
        for at, (trip, _) in enumerate(given):
            model.predict(**trip)
            late, mode = given[at - 4]
            if at >= 4 and not 50 <= at < 70:
                model.label(late["trip_id"], mode, **wait)
            elif at >= 4 and model is not never:
                model.label(late["trip_id"], "boat", source="v2", **wait)
        before = opinions(model)
        model.label("t110", "tram", correct=True, **wait)
        assert opinions(model) != before
    assert opinions(client) == opinions(local) != opinions(never)
    client.retract(source="v2", wait=True)
    local.retract(source="v2")
    assert opinions(client) == opinions(local) == opinions(never)


def test_an_exact_point_is_only_in_the_history_and_the_pending_trip(service, store):
    client, raw = service.client("private"), redis.Redis.from_url(store)
    raw.config_set("rdbcompression", "no")
    (*labelled, (pending, _)) = trips(30, travellers=1)
    client.observe([trip | {"mode": mode} for trip, mode in labelled])
    client.predict(**pending)
    eventually(lambda: raw.exists("modeshift:{private}:snapshot"))
    point = locate({"features": {}}, None, pending["start_place"], None)[1].start
    forms = [np.array(point, kind).tobytes() for kind in ("<f4", "<f8")] + [b"51.51", b"0.12345"]

    def holders():
        for key in raw.scan_iter("modeshift:{private}:*"):
            kind, value = key.split(b":")[2].decode(), raw.dump(key) or b""
            if kind == "pending" and raw.type(key) == b"string":
                packed = raw.get(key).split(b" ", 2)[2]
                value = zlib.decompressobj(_WINDOW_BITS, zdict=_COMMON_TEXT).decompress(packed)
            if any(form in value for form in forms):
                yield kind

    assert set(holders()) == {"journeys", "pending"}
    assert raw.ttl(next(raw.scan_iter("modeshift:{private}:journeys:*"))) > 179 * 86_400
    assert client.erase("p0")
    eventually(lambda: client.status()["rebuild"] is None)
    assert set(holders()) == set()
