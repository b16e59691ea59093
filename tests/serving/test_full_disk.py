"""The embedded server on a disk that fills up, which a limit on the size of files stands in for."""

import threading
from itertools import count

import psutil
import pytest

from modeshift import ServiceError
from service.store import embedded
from service.store.embedded import embedded_redis

from support.environment import eventually
from support.redis_servers import logged

CAUSE = "Redis cannot write to its disk"


@pytest.mark.slow
def test_a_full_disk_is_named_and_waited_out(start):
    service = start(config={"preset": "paper-onb"})
    client, acknowledged = service.client(), []
    server = psutil.Process(service.embedded_redis().info()["process_id"])
    parent = psutil.Process(service.process.pid)
    usual = parent.rlimit(psutil.RLIMIT_FSIZE)
    for process in (parent, server):
        process.rlimit(psutil.RLIMIT_FSIZE, (200_000, usual[1]))

    def observe(number):
        client.observe([{"trip_id": f"t{number}", "features": {"km": number}, "mode": "walk"}])
        acknowledged.append((f"t{number}", "walk"))

    with pytest.raises(ServiceError, match=rf"{CAUSE} \(File too large\)"):
        any(map(observe, count()))
    # The learner meets the fault twice a second, so some seconds pass.
    eventually(lambda: service.log.read_text().count("cannot use Redis") > 5)
    for route in ("/readyz", "/status", "/shares"):
        assert CAUSE in service.http.get(route).json()["detail"]
    log = service.log.read_text()
    assert CAUSE in log
    assert "out of reach" not in log
    assert log.count("the embedded server is") == 1

    parent.rlimit(psutil.RLIMIT_FSIZE, usual)
    service.until_ready()
    observe(len(acknowledged))
    assert logged(service.embedded_redis()) == acknowledged


def test_a_server_that_keeps_dying_is_started_ever_less_often(tmp_path, monkeypatch):
    pauses, launched, launch, wait = [], [], embedded.launch, threading.Event.wait

    def dying(*arguments, **options):
        launched.append(process := launch(*arguments, **options))
        if 1 < len(launched) < 9:
            process.kill()
        return process

    def noted(event, seconds=None):
        if seconds is None or "supervise" not in threading.current_thread().name:
            return wait(event, seconds)
        pauses.append(seconds)
        return event.is_set()

    monkeypatch.setattr(embedded, "launch", dying)
    monkeypatch.setattr(threading.Event, "wait", noted)
    with embedded_redis(tmp_path):
        launched[0].kill()
        eventually(lambda: len(launched) == 9 and embedded.running_redis(tmp_path))
    assert pauses == [0, 0.25, 0.5, 1, 2, 4, 8, 8]
