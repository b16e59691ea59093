import json
import time

import pytest

from modeshift import Ensemble, ServiceError, TripError
from modeshift.datasets.city import Change, simulate_city

from support.services import Service
from support.trips import QUICK, answers, bodies, in_process

TRIPS = bodies(simulate_city(400, changes=[Change(150, "habits")]))


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """In a process of its own, as users run it."""
    config = {**QUICK, "service": {"max_models": 100}}
    with Service(tmp_path_factory.mktemp("service"), config=config) as running:
        yield running


@pytest.fixture
def client(service, request):
    with service.client(model=request.node.name[5:60]) as client:
        yield client


def refusal(call, *arguments, **options):
    with pytest.raises(ServiceError) as caught:
        call(*arguments, **options)
    return caught.value


def test_a_trip_is_predicted_then_labelled(client):
    first = client.predict({"km": 1.0, "why": "work", "rain": True, "age": None})
    assert (first.mode, first.probabilities, first.labels_seen) == (None, {}, 0)
    assert client.label(first.trip_id, 3, wait=True) == "accepted"
    second = client.predict({"km": 2}, explain=True)
    assert (second.mode, second.probabilities, second.labels_seen) == ("3", {"3": 1.0}, 1)
    assert [member["name"] for member in second.members] == ["tree", "arf", "hat"]
    assert sum(member["weight"] for member in second.members) == pytest.approx(1)


def test_the_client_does_not_pass_infinity_off_as_missing(client):
    with pytest.raises(TripError, match=r"^trips\.0\.features\.km: must be finite"):
        client.observe([{"features": {"km": float("-inf")}, "mode": "walk"}])
    assert client.predict({"km": float("nan")}).labels_seen == 0


def test_a_label_counts_once_and_is_final(client):
    client.predict({"km": 1}, trip_id="a")
    client.predict({"miles": 1}, trip_id="a")
    assert [client.label("a", mode, wait=True) for mode in ("Car", " car")] == [
        "accepted",
        "duplicate",
    ]
    assert refusal(client.label, "a", "walk").status == 409
    assert refusal(client.predict, {}, trip_id="a").status == 409
    status = client.status()
    assert (status["labels_accepted"], status["labels_seen"]) == (1, 1)
    assert status["features"] == {"miles": "number"}


def test_an_unknown_trip_names_the_label_window(client):
    client.predict({})
    error = refusal(client.label, "never predicted", "car")
    assert (error.status, error.field) == (404, "trip_id")
    assert "336 hours" in error.detail


def test_observe_answers_as_the_library_does_and_learns_no_trip_twice(client):
    first = client.observe(TRIPS[:300])
    again = client.observe([*TRIPS[200:], TRIPS[-1]])
    assert answers(first + again[100:-1]) == in_process(Ensemble(QUICK), TRIPS)
    assert (again[:100], again[-1]) == (first[200:], again[-2])
    assert client.status()["labels_accepted"] == client.status()["labels_seen"] == 400


def test_a_batch_is_taken_whole_or_not_at_all(client):
    client.observe(TRIPS[:1])
    error = refusal(client.observe, [TRIPS[1], {**TRIPS[0], "mode": "ferry"}])
    assert (error.status, error.field) == (409, "trips.1.mode")
    assert refusal(client.observe, [TRIPS[1], {**TRIPS[2], "mode": None}]).field == "trips.1.mode"
    assert client.status()["labels_accepted"] == 1


def test_drift_events_come_newest_first_in_pages(client):
    client.observe(TRIPS)
    events = client.drift()
    assert {"first-fit", "detection", "promotion"} <= {event["type"] for event in events}
    assert [event["at"] for event in events] == sorted((e["at"] for e in events), reverse=True)
    page = client.drift(limit=2)
    assert page + client.drift(before=page[-1]["id"]) == events
    detections = sum(event["type"] == "detection" for event in events)
    assert client.status()["drift_detections"] == detections


def test_ids_and_names_stay_text(client):
    awkward = "a:b {c} */\n\0é"
    client.predict({awkward: awkward}, trip_id=awkward)
    client.label(awkward, awkward, wait=True)
    assert client.predict({}).mode == awkward


MALFORMED = [
    ("/predict", "{}", "features"),
    ("/predict", "[]", "body"),
    ("/predict", "", "body"),
    ("/predict", '{"features": {', "body"),
    ("/predict", b'{"features": {"a": "\xff"}}', "body"),
    ("/predict", "[" * 100_000, "body"),
    ("/predict", '{"features": [1]}', "features"),
    ("/predict", '{"features": {}, "trip": "a"}', "trip"),
    ("/predict", '{"features": {"km": NaN}}', "features.km"),
    ("/predict", '{"features": {"km": 1e308}}', "features.km"),
    ("/predict", '{"features": {"km": 1e999}}', "features.km"),
    ("/predict", '{"features": {"km": 1' + "0" * 400 + "}}", "features.km"),
    ("/predict", '{"features": {"km": [1]}}', "features.km"),
    ("/predict", '{"features": {"km": {"a": 1}}}', "features.km"),
    ("/predict", '{"features": {"why": "\\ud800"}}', "features.why"),
    ("/predict", '{"features": {"why": "' + "x" * 1001 + '"}}', "features.why"),
    ("/predict", '{"features": {"\\ud800": 1}}', "features"),
    ("/predict", '{"features": {"": 1}}', "features"),
    ("/predict", '{"features": {"history.last": 1}}', "features.history.last"),
    ("/predict", json.dumps({"features": dict.fromkeys(map(str, range(5001)), 1)}), "features"),
    ("/predict", '{"features": {}, "trip_id": ""}', "trip_id"),
    ("/predict", '{"features": {}, "trip_id": "\\ud800"}', "trip_id"),
    ("/predict", '{"features": {}, "time": "soon"}', "time"),
    ("/predict", '{"features": {}, "available": []}', "available"),
    ("/predict?explain=perhaps", '{"features": {}}', "explain"),
    ("/label", '{"trip_id": "kept"}', "mode"),
    ("/label", '{"trip_id": "kept", "mode": null}', "mode"),
    ("/label", '{"trip_id": "kept", "mode": " "}', "mode"),
    ("/label", '{"trip_id": "kept", "mode": 1.5}', "mode"),
    ("/label", '{"trip_id": "kept", "mode": true}', "mode"),
    ("/label", '{"trip_id": "kept", "mode": Infinity}', "mode"),
    ("/observe", '{"trips": [{"features": {}, "mode": "a"}, {"features": {}}]}', "trips.1.mode"),
    ("/observe", '{"trips": [{"features": {"km": []}, "mode": "a"}]}', "trips.0.features.km"),
    ("/models/a%20b/predict", '{"features": {}}', "name"),
    ("/models/unborn/predict", '{"features": {"km": []}}', "features.km"),
]


@pytest.mark.parametrize(("path", "body", "field"), MALFORMED, ids=range(len(MALFORMED)))
def test_a_malformed_request_names_its_field_and_changes_nothing(service, path, body, field):
    service.client().predict({}, trip_id="kept")
    before = service.client().status()
    response = service.http.post(path, content=body, headers={"Content-Type": "application/json"})
    assert response.status_code == 422
    assert response.headers["Content-Type"] == "application/problem+json"
    assert response.json()["field"] == field
    assert field in response.json()["detail"]
    assert service.client().status() == before
    assert service.http.get("/models/unborn/status").status_code == 404


def test_probes_and_the_openapi_document(service):
    assert service.http.get("/healthz").json() == {"status": "ok"}
    service.until_ready()
    paths = service.http.get("/openapi.json").json()["paths"]
    assert {"/predict", "/models/{name}/label", "/observe", "/drift"} <= set(paths)
    assert service.http.get("/predict").json()["status"] == 405


def test_a_trip_expires_with_the_label_window(start):
    client = start(env={"MODESHIFT_LABEL_WINDOW_HOURS": str(0.2 / 3600)}).client()
    trip_id = client.predict({}).trip_id
    time.sleep(0.3)
    assert refusal(client.label, trip_id, "car").status == 404


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_restart_carries_on_where_it_stopped(start, ending):
    first = start()
    before = first.client().observe(TRIPS[:182])  # In the middle of a fit's lag.
    pending = {name: value for name, value in TRIPS[182].items() if name != "mode"}
    before.append(first.client().predict(**pending))
    getattr(first, ending)()
    client = start().client()
    assert client.status()["labels_seen"] == 182
    assert client.label(pending["trip_id"], TRIPS[182]["mode"]) == "accepted"
    assert answers(before + client.observe(TRIPS[183:])) == in_process(Ensemble(QUICK), TRIPS)
    assert "rebuild" not in [event["type"] for event in client.drift()]
