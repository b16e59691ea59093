from concurrent.futures import ThreadPoolExecutor

import pytest

from modeshift import ServiceError
from modeshift.datasets.city import simulate_city

from support.trips import bodies, unlabelled

TRIPS = bodies(simulate_city(140))
LATER = [unlabelled(trip) for trip in TRIPS[100:]]


@pytest.fixture(scope="module")
def client(service):
    with service.client(model="batches") as client:
        client.observe(TRIPS[:100])
        yield client


@pytest.mark.parametrize("options", [{}, {"explain": True, "ask_share": 0.3}])
def test_each_answer_is_that_of_predict(client, options):
    together = client.predict_batch(LATER, **options)
    assert together == [client.predict(**trip, **options) for trip in LATER]
    assert all(prediction.ask for prediction in together) == (not options)
    assert client.predict_batch([]) == []


def test_each_trip_can_be_labelled(service):
    with service.client() as client:
        predictions = client.predict_batch([{"features": {"km": km}} for km in range(3)])
        assert [client.label(each.trip_id, "walk") for each in predictions] == ["accepted"] * 3


@pytest.mark.parametrize(
    ("bad", "status", "field"),
    [
        ({"time": "soon"}, 422, "trips.1.time"),
        ({"colour": "red"}, 422, "trips.1.colour"),
        ({"trip_id": "good"}, 422, "trips.1.trip_id"),
        ({"trip_id": TRIPS[0]["trip_id"]}, 409, "trips.1.trip_id"),
    ],
)
def test_a_bad_trip_is_named_and_nothing_is_kept(client, bad, status, field):
    with pytest.raises(ServiceError) as refused:
        client.predict_batch([{"trip_id": "good", "features": {}}, {"features": {}, **bad}])
    assert (refused.value.status, refused.value.field) == (status, field)
    with pytest.raises(ServiceError) as unknown:
        client.label("good", "walk")
    assert unknown.value.status == 404


def test_a_batch_may_be_larger_than_a_trip_but_not_than_max_batch(service, client):
    padded = b'{"trips": []' + b" " * (3 << 20) + b"}"
    headers = {"Content-Type": "application/json"}
    assert service.http.post("/predict/batch", content=padded, headers=headers).is_success
    with pytest.raises(ServiceError, match="send at most 10000"):
        client.predict_batch([{"features": {}}] * 10_001)


def test_labels_are_learnt_while_a_large_batch_is_predicted(service):
    with service.client(model="busy") as client, ThreadPoolExecutor(1) as thread:
        client.observe(TRIPS[:5])
        batch = thread.submit(client.predict_batch, [{"features": TRIPS[0]["features"]}] * 2000)
        while not batch.done():
            client.observe([{"features": TRIPS[0]["features"], "mode": "walk"}])
    assert len({prediction.labels_seen for prediction in batch.result()}) > 1
