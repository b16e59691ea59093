"""`export` and `import`."""

import gzip
import json

import pytest
import redis

from modeshift.cli import main
from modeshift.datasets.city import Change, simulate_city
from service.store.embedded import embedded_redis

from support.environment import write_config
from support.services import ThreadService
from support.store_dump import FORMAT_1_EXPORT
from support.trips import QUICK, answers, bodies, opinions, unlabelled

TRIPS = bodies(simulate_city(220, changes=[Change(100, "habits")]))


@pytest.fixture
def url(tmp_path):
    with embedded_redis(tmp_path / "store") as url:
        yield url


def command(*arguments):
    return main(list(map(str, arguments)))


@pytest.mark.slow
def test_a_log_exported_beside_a_running_service_restores_the_same_model(start, tmp_path, capsys):
    service, file = start(), tmp_path / "backup.jsonl.gz"
    client = service.client()
    given = client.observe(TRIPS[:150])
    for trip in TRIPS[150:200]:
        given.append(client.predict(**unlabelled(trip)))
    for trip in reversed(TRIPS[150:200]):
        client.label(trip["trip_id"], trip["mode"], wait=True)
    assert command("export", file, "--data-dir", service.data_dir, "--log-only") == 0
    assert "traveller_id" not in gzip.decompress(file.read_bytes()).decode()

    assert command("import", file, "--data-dir", service.data_dir) == 1
    assert "already has labels" in capsys.readouterr().err

    waiting = service.client("waiting")  # Its learner is already running.
    waiting.predict({})
    assert command("import", file, "--data-dir", service.data_dir, "--model", "waiting") == 0
    assert command("import", file, "--data-dir", tmp_path / "new") == 0
    with embedded_redis(tmp_path / "new") as url, ThreadService(url) as new:
        for restored in (waiting, new.client()):
            assert answers(restored.observe(TRIPS[:200])) == answers(given)
            assert restored.label("t200", TRIPS[199]["mode"], wait=True) == "duplicate"
            assert opinions(restored, TRIPS[200:]) == opinions(client, TRIPS[200:])
            assert restored.status()["scores"] == client.status()["scores"]


@pytest.mark.slow
def test_a_trimmed_log_restores_its_counts(url, tmp_path):
    config = {**QUICK, "ensemble": {**QUICK["ensemble"], "cache_trips": 130}}
    with ThreadService(url, config, log_retention=1) as service:
        service.client().observe(TRIPS[:200])
        before = service.client().status()
    options = "--config", write_config(tmp_path, config), "--redis"
    assert command("export", tmp_path / "backup", *options, url) == 0
    assert command("import", tmp_path / "backup", *options, f"{url}?db=1") == 0
    with ThreadService(f"{url}?db=1", config) as service:
        assert service.client().status()["scores"] == before["scores"]
        assert service.client().observe(TRIPS[200:201])[0].labels_seen == 200


def edited(lines, number, **changes):
    line = json.dumps({**json.loads(lines[number]), **changes}).encode() + b"\n"
    return [*lines[:number], line, *lines[number + 1 :]]


def with_a_wrong_checksum(lines):
    packed = gzip.compress(b"".join(lines))
    return [packed[:-8], bytes([packed[-8] ^ 1]), packed[-7:]]


DAMAGE = [
    (lambda lines: [], "line 1"),
    (lambda lines: lines[1:], "line 1"),
    (lambda lines: edited(lines, 0, format=4), "upgrade"),
    (lambda lines: lines[:-1], "cut short"),
    (lambda lines: [*lines[:-1], lines[-1][:50]], "line 41"),
    (lambda lines: lines[:5] + lines[6:], "expected entry 5"),
    (lambda lines: lines[:6] + lines[5:], "expected entry 6"),
    (lambda lines: edited(lines, 3, trip={"features": {"km": []}}), "line 4: trip.features.km"),
    (lambda lines: edited(lines, 3, ballot={"votes": 1}), "line 4: ballot"),
    (lambda lines: [gzip.compress(b"".join(lines))[:-30]], "damaged"),
    (with_a_wrong_checksum, "damaged"),
]


def test_a_damaged_export_changes_nothing(url, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("service.store.backup._BLOCK", 2)  # So that some is staged first.
    lines, file = FORMAT_1_EXPORT.read_bytes().splitlines(keepends=True), tmp_path / "damaged"
    for damage, cause in DAMAGE:
        file.write_bytes(b"".join(damage(lines)))
        assert command("import", file, "--redis", url) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert cause in line
        assert redis.from_url(url).keys() == [b"modeshift:format"]


def test_an_export_replaces_only_an_export_and_counts_its_labels(url, tmp_path, capsys):
    assert command("import", FORMAT_1_EXPORT, "--redis", url) == 0
    survey = b"km,mode\n1,walk\n"
    for name, content in {"s.csv": survey, "s.gz": gzip.compress(survey), "x": b"\x1f\x8b"}.items():
        (tmp_path / name).write_bytes(content)
        assert command("export", tmp_path / name, "--redis", url) == 2
        assert "is not an export" in capsys.readouterr().err
        assert (tmp_path / name).read_bytes() == content
    (tmp_path / "b.jsonl").touch()
    for name in ("b.jsonl", "b.jsonl.gz") * 2:
        assert command("export", tmp_path / name, "--redis", url) == 0
        assert "exported 40 labels" in capsys.readouterr().err
