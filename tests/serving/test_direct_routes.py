"""/predict and /label answer alike by the short way and, given any query, by FastAPI's."""

import re

import pytest

from modeshift.datasets.city import simulate_city
from service.store.embedded import embedded_redis

from support.services import ThreadService
from support.trips import bodies


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with embedded_redis(tmp_path_factory.mktemp("direct")) as url, ThreadService(url) as running:
        running.client().observe(bodies(simulate_city(20)))
        yield running


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("/predict", b'{"trip_id": 7, "features": {"distance_km": 2}}', 200),
        ("/models/new/predict", b'{"trip_id": "a", "features": {}}', 200),
        ("/models/No Name/predict", b'{"features": {}}', 422),
        ("/predict", b'{"features": {"distance_km": NaN}}', 422),
        ("/predict", b'{"features": {"distance_km": [1]}}', 422),
        ("/predict", b'{"features": {}, "mode": "walk"}', 422),
        ("/predict", b'{"features": ', 422),
        ("/predict", b"", 422),
        ("/predict", b"[]", 422),
        ("/predict", b" " * (3 << 20), 413),
        ("/label", b'{"trip_id": "never", "mode": "walk"}', 404),
        ("/label", b'{"trip_id": "never"}', 422),
        ("/models/absent/label", b'{"trip_id": "a", "mode": "walk"}', 404),
    ],
    ids=lambda value: str(value)[:50],
)
def test_both_ways_give_one_answer(service, path, body, status):
    def post(query):
        pieces = iter([body[:5], body[5:]])
        headers = {"Content-Type": "application/json"}
        answer = service.http.post(path + query, content=pieces, headers=headers)
        return answer.status_code, answer.headers["content-type"], answer.content

    assert (direct := post("")) == post("?unused=1")
    assert direct[0] == status


def test_the_short_way_is_timed_under_its_route(service):
    def count():
        series = r'modeshift_request_seconds_count\{route="/label",status="404"\} (\S+)'
        return sum(map(float, re.findall(series, service.http.get("/metrics").text)))

    before = count()
    for path in ("/label", "/models/default/label"):
        service.http.post(path, json={"trip_id": "never", "mode": "walk"})
    assert count() == before + 2
