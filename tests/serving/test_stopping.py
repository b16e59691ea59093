"""Requests that cannot be answered any more, though their labels may be stored."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPResponse

import pytest

from support.environment import eventually
from support.redis_servers import logged, redis_server
from support.services import ThreadService

pytestmark = pytest.mark.slow

BATCH = [{"features": {"km": km}, "mode": "walk"} for km in range(5)]


def put_off(reply):
    assert (reply.status_code, reply.headers["Content-Type"]) == (503, "application/problem+json")
    assert int(reply.headers["Retry-After"]) > 0
    return reply.json()


def assert_safe_to_repeat(redis, problem, labels):
    trip_ids = problem["trip_ids"]
    trips = [{**trip, "trip_id": id_} for trip, id_ in zip(BATCH, trip_ids, strict=True)]
    with ThreadService(redis.url) as successor:
        assert [each.trip_id for each in successor.client().observe(trips)] == trip_ids
    assert len(logged(redis.client)) == labels


def test_sigterm_tells_every_unfinished_request_to_come_again(start, tmp_path):
    with redis_server(tmp_path / "redis") as redis, ThreadPoolExecutor(2) as threads:
        api = start("--redis", redis.url, "--role", "api")  # No learner, so requests wait.
        label = {"trip_id": api.client().predict({"km": 1}).trip_id, "mode": "car"}
        with socket.create_connection(("127.0.0.1", api.http.base_url.port), 60) as half_sent:
            half_sent.sendall(
                b"POST /observe HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n"
                b"Content-Type: application/json\r\n\r\n{"
            )
            observing = threads.submit(api.http.post, "/observe", json={"trips": BATCH})
            labelling = threads.submit(api.http.post, "/label?wait=true", json=label)
            eventually(lambda: len(logged(redis.client)) == len(BATCH) + 1)
            assert api.stop() == 0
            with HTTPResponse(half_sent) as reply:
                reply.begin()
                assert reply.status == json.load(reply)["status"] == 503
        assert "is stopping" in put_off(labelling.result())["detail"]
        assert "traceback" not in api.log.read_text()
        assert_safe_to_repeat(redis, put_off(observing.result()), len(BATCH) + 1)


@pytest.mark.parametrize("cause", ["no learner", "Redis is out of reach"])
def test_a_batch_that_is_stored_but_not_answered_gets_its_ids(tmp_path, cause):
    wait_seconds = 0.1 if cause == "no learner" else 60
    with (
        redis_server(tmp_path) as redis,
        ThreadService(redis.url, role="api", wait_seconds=wait_seconds) as api,
        ThreadPoolExecutor(1) as thread,
    ):
        observing = thread.submit(api.http.post, "/observe", json={"trips": BATCH})
        eventually(lambda: logged(redis.client))
        if cause != "no learner":
            redis.kill()
            observing.result()
            redis.start()
        problem = put_off(observing.result())
        assert cause in problem["detail"]
        assert_safe_to_repeat(redis, problem, len(BATCH))
