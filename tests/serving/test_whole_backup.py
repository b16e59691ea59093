"""Backups that hold more than the log, taken while clients go on."""

import json
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
import redis

from ensemble.log.records import id_digest
from modeshift.cli import main
from service.store.backup_copy import Copy
from service.store.connection import ModelKeys
from service.store.embedded import embedded_redis

from support.environment import eventually
from support.releases.folders import read_text
from support.services import ThreadService
from support.store_dump import FORMAT_1_EXPORT, load

CONFIG = {"ensemble": {"members": [{"name": "olr", "learner": "online-logistic"}], "habits": True}}
SPOTS = [{"lat": 51.5 + spot / 50, "lon": -0.12} for spot in range(4)] + [None]
MODES = ("walk", "bus/tram", "a" + "é" * 15)  # A journey cuts the last inside a character.
NAMES = (f"copy{number}" for number in count())


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with embedded_redis(tmp_path_factory.mktemp("whole")) as url:
        yield url


def trip(at, traveller=None):
    return {
        "trip_id": f"t{at}",
        "features": {"km": at % 7 + 0.5},
        "traveller_id": traveller or f"p{at % 3}",
        "time": f"2026-03-{1 + at // 20 % 28:02}T{at % 20:02}:15+01:00",
        "start_place": SPOTS[at % 4],
        "end_place": SPOTS[at % 5],
    }


def fill(client):
    for at in range(30):
        client.predict(**trip(at))
        if at < 24:
            client.label(f"t{at}", MODES[at % 4 % 3])
    for at in (3, 4):
        client.label(f"t{at}", "bus/tram", correct=True)


def export(store, file, model):
    assert main(["export", str(file), "--redis", store, "--model", model]) == 0
    return [json.loads(line) for line in file.read_bytes().splitlines()]


def restore(store, file):
    name = next(NAMES)
    assert main(["import", str(file), "--redis", store, "--model", name]) == 0
    return name


def records(lines, kind):
    return [line for line in lines if line.get("record") == kind]


def sums(lines):
    cells = ((t["day"], t["by"], *row) for t in records(lines, "shares") for row in t["sums"])
    return {cell[:-1]: cell[-1] for cell in cells}


def test_a_restored_model_goes_on_as_the_original_does(store, tmp_path):
    file, raw = tmp_path / "backup", redis.from_url(store)
    file.touch(0o644)
    with ThreadService(store, CONFIG) as service:
        fill(old := service.client("old"))
        observed = [trip(at) | {"mode": "walk"} for at in range(30, 35)]
        given = old.observe(observed)
        raw.pexpire("modeshift:{old}:pending:t29", 500_000)
        raw.set("modeshift:{old}:origin", "ab12")
        export(store, file, "old")
        assert file.stat().st_mode & 0o777 == 0o600
        new = service.client(name := restore(store, file))
        assert 400_000 < raw.pttl(f"modeshift:{{{name}}}:pending:t29") <= 500_000
        assert raw.get(f"modeshift:{{{name}}}:origin") == b"ab12"
        for key in raw.keys("modeshift:{old}:journeys:*"):
            assert raw.get(key.replace(b"old", name.encode())) == raw.get(key)
        eventually(lambda: new.status()["labels_seen"] == 29)
        for field in ("pending_trips", "expected_accuracy", "labels_accepted", "scores"):
            assert new.status()[field] == old.status()[field]
        assert new.shares() == old.shares()
        assert new.observe(observed) == given
        for client in (old, new):
            client.label("t5", "walk", correct=True)
            for at in range(24, 30):
                assert client.label(f"t{at}", MODES[at % 3], wait=True) == "accepted"
        for at in range(40, 46):
            assert new.predict(**trip(at)).probabilities == old.predict(**trip(at)).probabilities
        assert new.erase("p0")


def test_an_erasure_that_is_due_leaves_what_its_rebuild_will(store, tmp_path):
    url = f"{store}?db=1"
    with ThreadService(url, CONFIG) as service:
        fill(service.client())
    with ThreadService(url, CONFIG, role="api") as api:
        pseudonym = redis.from_url(url).get(f"modeshift:{{default}}:traveller:{id_digest('p0')}")
        assert api.client().erase("p0")
        due = export(url, tmp_path / "due", "default")
    assert [e["kind"] for e in due if pseudonym.decode() in json.dumps(e)] == ["erasure"]
    with ThreadService(url, CONFIG) as service:
        eventually(lambda: service.client().status()["rebuild"] is None)
        done = export(url, tmp_path / "done", "default")
    assert sums(due) == pytest.approx(sums(done))
    assert due[-1]["counters"] == done[-1]["counters"]
    for kind, key in {"pending": "trip_id", "mark": "trip_id", "traveller": "id_hash"}.items():
        assert {r[key] for r in records(due, kind)} == {r[key] for r in records(done, kind)}


def require_consistent(lines):
    labels = {e["trip_id"]: e for e in lines if "position" in e and "trip" in e}
    modes = {e["trip_id"]: e["mode"] for e in lines if "mode" in e and "record" not in e}
    pending = {r["trip_id"]: r for r in records(lines, "pending")}
    assert not pending.keys() & labels.keys()
    assert {r["trip_id"]: r["mode"] for r in records(lines, "mark")} == modes
    travellers = records(lines, "traveller")
    expected = sorted((e["trip"]["traveller"], e["order"], modes[i]) for i, e in labels.items())
    assert sorted((t["pseudonym"], *h[:2]) for t in travellers for h in t.get("history", ())) == (
        expected
    )
    owners = {e["trip"]["traveller"] for e in (labels | pending).values()}
    assert owners <= {t["pseudonym"] for t in travellers}
    for name, trips in {"trips": labels | pending, "labelled": labels}.items():
        assert sum(n for cell, n in sums(lines).items() if cell[3] == f"{name}^0") == len(trips)
    return labels.keys() | pending.keys()


@pytest.mark.slow
@pytest.mark.parametrize("changes_in_a_cut", [2, 500])
def test_a_backup_beside_busy_clients_is_of_one_moment(
    store, tmp_path, monkeypatch, changes_in_a_cut
):
    monkeypatch.setattr("service.store.backup_copy._CHANGES_IN_A_CUT", changes_in_a_cut)
    stop, steps, kept, erased = threading.Event(), threading.Semaphore(0), set(), set()
    model, scan = next(NAMES), Copy._scan

    async def scan_and_be_overtaken(copy, *kinds):
        await scan(copy, *kinds)
        while steps.acquire(blocking=False):
            pass
        assert all(steps.acquire(timeout=30) for _ in range(6))

    def work(client, number):
        draw, waiting = random.Random(number), []
        for step in count():
            at, leaves = 3 * step + number, number == 0 and step % 8 > 5
            traveller = f"leaver{step // 8}" if leaves else f"p{number}-{step // 8}"
            client.predict(**trip(at, traveller))
            if not leaves:
                kept.add(f"t{at}")
                waiting.append((at, traveller))
            elif step % 8 == 6:
                client.label(f"t{at}", "walk")
            else:
                client.erase(traveller)
                erased.update((f"t{at}", f"t{at - 3}"))
            if len(waiting) > 3:
                client.predict(**trip(*draw.choice(waiting)))
                chosen, _ = waiting.pop(draw.randrange(len(waiting)))
                client.label(f"t{chosen}", "walk")
                client.label(f"t{chosen}", draw.choice(MODES), correct=True)
            steps.release()
            if stop.is_set():
                return

    monkeypatch.setattr(Copy, "_scan", scan_and_be_overtaken)
    with ThreadService(store, CONFIG, max_models=50) as service, ThreadPoolExecutor(3) as pool:
        working = [pool.submit(work, service.client(model), number) for number in range(3)]
        try:
            eventually(lambda: erased)
            for _ in range(3):
                must, must_not = set(kept), set(erased)
                held = require_consistent(export(store, tmp_path / "backup", model))
                assert must <= held
                assert not must_not & held
        finally:
            stop.set()
            for each in working:
                each.result()
    monkeypatch.undo()
    copy = restore(store, tmp_path / "backup")
    assert require_consistent(export(store, tmp_path / "again", copy)) == held


def test_a_damaged_or_interrupted_import_leaves_no_model(store, tmp_path, capsys, monkeypatch):
    url, file = f"{store}?db=2", tmp_path / "backup"
    with ThreadService(url, CONFIG) as service:
        fill(service.client())
        lines = export(url, file, "default")
    raw, (pending, *_), (mark, *_) = (
        redis.from_url(url),
        records(lines, "pending"),
        records(lines, "mark"),
    )
    raw.flushdb()
    monkeypatch.setattr("service.store.backup._BLOCK", 5)

    def changed(line, **changes):
        return [each | changes if each is line else each for each in lines]

    for cause, damaged in {
        "cut short": lines[:-1],
        "records, not": [line for line in lines if line is not mark],
        "should have ended": [*lines, mark],
        "both pending and labelled": changed(pending, trip_id=mark["trip_id"]),
        "ahead of the log": changed(mark, position=99),
        "trip.features.km": changed(pending, trip={"features": {"km": []}}),
        "hexadecimal": changed(mark, traveller="id ann"),
        "shares.day": changed(lines[-2], day="soon"),
        "end.counters": changed(lines[-1], counters={"accepted": 1}),
    }.items():
        (tmp_path / "bad").write_text("\n".join(map(json.dumps, damaged)))
        assert main(["import", str(tmp_path / "bad"), "--redis", url]) == 1
        assert cause in capsys.readouterr().err
        assert raw.keys() == [b"modeshift:format"]

    run = ModelKeys.run

    async def cut_off(keys, script, *arguments):
        if script in ("adopt", "unstage"):
            raise redis.ConnectionError
        return await run(keys, script, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(ModelKeys, "run", cut_off)
        assert main(["import", str(file), "--redis", url]) == 1
    assert {b":import:" in key and raw.ttl(key) > 0 for key in raw.keys("modeshift:{*")} == {True}
    with ThreadService(url, CONFIG) as service:  # What it predicts before the import stays.
        client = service.client()
        client.predict(**trip(50, "early"))
        assert main(["import", str(file), "--redis", url]) == 0
        assert (client.status()["pending_trips"], client.shares()["trips"]) == (7, 31)
        assert client.label("t50", "walk") == "accepted"


def test_pending_trips_of_format_1_can_be_labelled_after_a_restore(store, tmp_path):
    raw = redis.from_url(url := f"{store}?db=3")
    load(raw, read_text(FORMAT_1_EXPORT.parent / "store.json.gz"))
    waiting = {each.decode() for each in raw.zrange("modeshift:{default}:pending", 0, -1)}
    pending = records(export(url, tmp_path / "backup", "default"), "pending")
    assert {each["trip_id"] for each in pending} == waiting != set()
    raw.flushdb()
    name = restore(url, tmp_path / "backup")
    with ThreadService(url, CONFIG) as service:
        assert {service.client(name).label(each, "car") for each in waiting} == {"accepted"}
