"""What the first release stored, in format 1, opens whole."""

import json
from hashlib import sha256

import pytest
import redis

from modeshift.cli import main
from service.store.embedded import embedded_redis

from support.environment import eventually, write_config
from support.redis_servers import key
from support.releases.folders import FIRST, export_of, read_json, read_text
from support.releases.requests import answer, require_same
from support.services import ThreadService
from support.store_dump import load

pytestmark = pytest.mark.parametrize("release", [FIRST], ids=lambda folder: folder.name)

# What a model keeps even where a later version learns its log in another way.
COUNTS = (
    *("model", "ready", "labels_accepted", "labels_seen", "pending_trips", "modes", "features"),
    *("scores", "imbalance", "drift_alarms", "prediction_alarms"),
)


@pytest.fixture
def store(tmp_path):
    with embedded_redis(tmp_path / "store") as url:
        yield url


@pytest.fixture
def pinned(release):
    return read_json(release / "answers.json.gz")


@pytest.fixture
def command(pinned, tmp_path):
    def run(name, file, model, store, *flags):
        options = ["--model", model, "--config", write_config(tmp_path, pinned["config"])]
        assert main(list(map(str, [name, file, *options, *flags, "--redis", store]))) == 0

    return run


def require_state(http, model, known, **changes):
    def get(route):
        return http.get(f"/models/{model}/{route}").json()

    status = {**known["status"], **changes}
    if not known["exact"]:
        status = {name: status[name] for name in COUNTS}
    require_same(status, get("status"), f"{model}: status")
    events = get("drift?limit=1000")["events"][::-1]
    require_same(known["events"], events[: len(known["events"])], f"{model}: events")
    assert not [event for event in events if event["type"] in ("failure", "skipped")]
    require_same(known["timeline"], get("timeline")["timeline"], f"{model}: timeline")


def require_answers(http, model, known, *steps):
    for step in steps:
        for number, asked in enumerate(known[step]):
            body = asked["body"]
            if not known["exact"]:
                body = {name: body[name] for name in ("status", "labels_seen") if name in body}
            expected = {"code": asked["code"], "body": body}
            require_same(expected, answer(http, asked["request"]), f"{model}: {step}.{number}")


def require_imported(store, pinned):
    """An export holds no pending trips and no histories."""
    with ThreadService(store, pinned["config"]) as service:
        for model, known in pinned["models"].items():
            require_state(service.http, model, known, pending_trips=0)
            require_answers(service.http, model, known, "probes")
            # The rest of `labelled` sends old trips again, which a trimmed export does not hold.
            steps = known["labelled"] if known["exact"] else known["labelled"][:2]
            require_answers(service.http, model, {**known, "labelled": steps}, "labelled")


def test_a_store_opens_whole_and_goes_on(release, pinned, store):
    load(redis.from_url(store), read_text(release / "store.json.gz"))
    with ThreadService(store, pinned["config"]) as service:
        assert service.http.get("/models").json()["models"] == sorted(pinned["models"])
        for model, known in pinned["models"].items():
            require_state(service.http, model, known)
    # A second start reads what the first has made of the store.
    with ThreadService(store, pinned["config"]) as service:
        for model, known in pinned["models"].items():
            require_state(service.http, model, known)
            steps = "probes", "labelled", "histories", "pending", "histories afterwards", "erasures"
            require_answers(service.http, model, known, *steps)


def test_pending_trips_can_be_labelled_predicted_again_erased_and_dropped(release, pinned, store):
    stored = redis.from_url(store)
    load(stored, read_text(release / "store.json.gz"))
    waiting = [trip_id.decode() for trip_id in stored.zrange(key("pending"), 0, -1)]
    owners = {trip_id: stored.hget(key(f"trip:{trip_id}"), "traveller") for trip_id in waiting}
    names = {
        stored.get(key(f"traveller:{sha256(name.encode()).hexdigest()[:32]}")): name
        for name in (f"p{number}" for number in range(100))
    }
    erased = next(trip_id for trip_id in waiting if owners[trip_id] in names)
    pseudonym, traveller = owners[erased], names[owners[erased]]
    labelled, again, dropped = [each for each in waiting if owners[each] != pseudonym][:3]
    with ThreadService(store, pinned["config"]) as service:
        client = service.client()
        client.predict({"km": 1}, trip_id=again)
        assert not stored.exists(key(f"trip:{again}"))
        assert [client.label(each, "car") for each in (labelled, again)] == ["accepted"] * 2
        correction = {"trip_id": labelled, "mode": "vélo", "correct": True}
        assert service.http.post("/label", json=correction).json()["status"] == "corrected"
        assert client.erase(traveller)
        eventually(lambda: client.status()["rebuild"] is None)
        stored.config_set("rdbcompression", "no")
        ours = stored.keys(key("*"))
        assert [name for name in ours if pseudonym in name + (stored.dump(name) or b"")] == []
        assert not stored.exists(key(f"trip:{erased}"))
        assert stored.exists(key(f"trip:{dropped}"))
    with ThreadService(store, pinned["config"], max_pending=1, role="api") as service:
        service.client().predict({"km": 1})
        assert service.client().status()["pending_trips"] == 1
        for trip_id in (erased, dropped):
            late = service.http.post("/label", json={"trip_id": trip_id, "mode": "car"})
            assert late.status_code == 404


def test_an_export_imports_whole(release, pinned, store, command):
    for model in pinned["models"]:
        command("import", export_of(release, model), model, store)
    require_imported(store, pinned)


def test_a_store_exports_whole_before_any_service_has_opened_it(
    release, pinned, store, command, tmp_path
):
    load(redis.from_url(store), read_text(release / "store.json.gz"))
    for model in pinned["models"]:
        file = tmp_path / f"{model}.jsonl"
        command("export", file, model, store, "--log-only")
        then, now = (
            [json.loads(line) for line in read_text(path).splitlines()[1:]]
            for path in (export_of(release, model), file)
        )
        require_same(then, now, f"{model}: export")
        command("import", file, model, f"{store}?db=1")
    require_imported(f"{store}?db=1", pinned)
