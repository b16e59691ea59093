"""What a pinned release stored opens whole. Only routes and commands are used to see that.

support/releases/scenario.py says what each model holds, and what it is asked.
"""

import json

import pytest
import redis

from modeshift.cli import main
from service.store.embedded import embedded_redis

from support.environment import eventually, write_config
from support.releases.asking import Served, require_answers
from support.releases.folders import LATER, export_of, file_of, read_json, read_text
from support.releases.requests import require_same
from support.saved_models import own_cache  # noqa: F401
from support.services import Service, ThreadService
from support.store_dump import load

pytestmark = pytest.mark.parametrize("release", LATER, ids=lambda folder: folder.name)


@pytest.fixture
def store(tmp_path):
    with embedded_redis(tmp_path / "store") as url:
        yield url


@pytest.fixture
def old_store(release, store):
    with redis.from_url(store) as client:
        load(client, read_text(file_of(release, "store.json")))
    return store


@pytest.fixture
def pinned(release):
    return read_json(file_of(release, "answers.json"))


@pytest.fixture
def command(pinned, tmp_path):
    def run(name, file, model, store, *flags):
        if file.suffix == ".xz":
            text, file = read_text(file), tmp_path / file.stem
            file.write_text(text, encoding="utf-8")
        options = ["--model", model, "--config", write_config(tmp_path, pinned["config"])]
        assert main(list(map(str, [name, file, *options, *flags, "--redis", store]))) == 0

    return run


def require_records(model, known):
    model.settle()
    events = model.get("/drift?limit=1000")["events"][::-1]
    require_same(known["events"], events[: len(known["events"])], f"{model.name}: events")
    require_same(known["timeline"], model.get("/timeline")["timeline"], f"{model.name}: timeline")


def as_restored(pinned):
    """An export only blanks the trips of an erasure that is due, so that model learns otherwise."""
    stages = pinned["models"]["awaiting"]
    for stage in ("status", "status afterwards"):
        answer = stages[stage][0]["answer"]
        counts = "labels_seen", "pending_trips", "log_position"
        answer["body"] = {name: answer["body"][name] for name in counts}
    for asked in (*stages["probes"], *stages["histories"]):
        del asked["answer"]["body"]
    return pinned


def require_all(http, pinned):
    models = [(Served(http, name), stages) for name, stages in pinned["models"].items()]
    assert http.get("/models").json()["models"] == sorted(pinned["models"])
    for model, _ in models:
        # Today's code carries out this one's rebuild, perhaps after another for its snapshot.
        if model.name != "awaiting":
            require_records(model, pinned["records"][model.name])
    require_answers(*models)
    for model, _ in models:
        events = model.get("/drift?limit=1000")["events"]
        assert not [event for event in events if event["type"] in ("failure", "skipped")]


@pytest.mark.parametrize(
    "settings",
    [{}, pytest.param({"secret": "fits none of the snapshots"}, marks=pytest.mark.slow)],
    ids=["as it is", "with no snapshots"],
)
def test_a_store_opens_whole_and_goes_on(pinned, old_store, settings):
    with ThreadService(old_store, pinned["config"], **settings) as service:
        for name, stages in pinned["models"].items():
            first = {stage: stages[stage] for stage in ("status", "shares")}
            require_answers((Served(service.http, name), first))
    # A second start reads what the first has made of the store.
    with ThreadService(old_store, pinned["config"], **settings) as service:
        require_all(service.http, pinned)


def test_an_export_imports_with_its_shares_and_journeys(release, pinned, store, command):
    command("import", export_of(release, "city"), "city", store)
    stages = "status", "shares", "probes", "repeats", "sources", "stored histories", "pending"
    with ThreadService(store, pinned["config"]) as service:
        known = pinned["models"]["city"]
        require_answers((Served(service.http, "city"), {stage: known[stage] for stage in stages}))


@pytest.mark.slow
def test_every_export_imports_whole_and_goes_on(release, pinned, store, command):
    for model in pinned["models"]:
        command("import", export_of(release, model), model, store)
    with ThreadService(store, pinned["config"]) as service:
        require_all(service.http, as_restored(pinned))


@pytest.mark.slow
def test_a_store_exports_whole_before_any_service_has_opened_it(
    pinned, old_store, command, tmp_path
):
    for model in pinned["models"]:
        command("export", tmp_path / f"{model}.jsonl", model, old_store)
        command("import", tmp_path / f"{model}.jsonl", model, f"{old_store}?db=1")
    with ThreadService(f"{old_store}?db=1", pinned["config"]) as service:
        require_all(service.http, as_restored(pinned))


def test_a_log_alone_imports_with_its_labels_and_no_more(release, pinned, store, command):
    command("import", file_of(release, "log-city"), "city", store)
    stages = pinned["models"]["city"]
    with ThreadService(store, pinned["config"]) as service:
        require_records(city := Served(service.http, "city"), pinned["records"]["city"])
        status, then = city.get("/status"), stages["status"][0]["answer"]["body"]
        for name in ("labels_accepted", "log_position", "modes", "features", "scores", "weighted"):
            require_same(then[name], status[name], name)
        assert status["pending_trips"] == city.get("/shares")["trips"] == 0
        repeats = [each for each in stages["repeats"] if each["request"][1] != "/observe"]
        asked = {"probes": stages["probes"], "repeats": repeats, "sources": stages["sources"]}
        require_answers((city, asked))


def test_a_program_finds_the_same_entries_in_the_log(release, old_store, command, tmp_path):
    command("export", file := tmp_path / "log.jsonl", "city", old_store, "--log-only")
    then, now = (
        [json.loads(line) for line in read_text(path).splitlines()[1:]]
        for path in (file_of(release, "log-city"), file)
    )
    assert {"correction", "no-trip", "removed"} <= {entry.get("kind") for entry in then}
    require_same(then, now, "log")


@pytest.mark.slow
def test_a_challenger_catches_up(pinned, old_store):
    known = pinned["challenger"]["status"]
    (then,) = known["comparisons"]
    with ThreadService(old_store, pinned["config"]) as service:
        challenger = Served(service.http, pinned["challenger"]["name"])
        eventually(
            lambda: challenger.get("/status")["comparisons"][0]["position"] == then["position"]
        )
        status = challenger.get("/status")
    for name in ("ready", "labels_seen", "modes", "features"):
        require_same(known[name], status[name], name)
    (now,) = status["comparisons"]
    assert now["whole_log"]
    assert now["trips"] > 0
    assert now["trips"] + now["trips_left_out"] == then["trips"] + then["trips_left_out"]


@pytest.mark.slow
@pytest.mark.parametrize("restored", [False, True], ids=["store", "export"])
def test_a_model_still_starts_from_the_file_that_it_began_as(
    release, pinned, old_store, command, tmp_path, restored
):
    store = f"{old_store}?db=1" if restored else old_store
    if restored:
        command("import", export_of(release, "default"), "default", store)
    options = "--redis", store, "--from", release / "stable.model"
    with Service(tmp_path, *options, config=pinned["config"]) as service:
        stages = pinned["models"]["default"]
        first = {stage: stages[stage] for stage in ("status", "shares", "probes")}
        require_answers((Served(service.http, "default"), first))
