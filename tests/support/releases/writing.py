"""Has the imported modeshift write a release's folder. `pin_release.py` runs it."""

import json
import lzma
import subprocess
import sys
import tempfile
import warnings
from contextlib import contextmanager, suppress
from math import isnan
from pathlib import Path

import httpx
import redis

import modeshift
from modeshift.cli import main
from service.store.embedded import embedded_redis

from support.environment import MODESHIFT, eventually, free_port, write_config
from support.releases import declared, observed, record, scenario
from support.releases.asking import InProcess, Served
from support.releases.folders import export_of, read_text
from support.releases.requests import send
from support.releases.scenario import CHALLENGER, CONFIG, MODELS, SERVED
from support.store_dump import dump

# What a model keeps even where a later version learns its log in another way.
_COUNTS = (
    *("model", "ready", "labels_accepted", "labels_seen", "labels_corrected", "labels_removed"),
    *("labels_duplicate", "labels_unknown", "pending_trips", "pending_dropped", "log_position"),
    "modes",
)
_STORED = "features", "scores", "weighted", "imbalance", "drift_alarms"
# A challenger lags, and a service that learns its log again counts some answers' confidence twice.
_UNSTEADY = "comparisons", "expected_accuracy"


@contextmanager
def serving(scratch, store, config, *options):
    port = free_port()
    options = "--config", write_config(scratch, config), "--port", port, "--redis", store, *options
    url = f"http://127.0.0.1:{port}"
    with (
        subprocess.Popen([*MODESHIFT, "serve", *map(str, options)]) as process,
        httpx.Client(base_url=url, timeout=120, trust_env=False) as http,
    ):

        def is_ready():
            assert process.poll() is None
            with suppress(httpx.ConnectError):
                return http.get("/readyz").is_success

        try:
            eventually(is_ready)
            yield http, url
        finally:
            process.terminate()


def tell(model, requests):
    for request in requests:
        assert model.answer(request)["code"] == 200, request


def question(model, kind, without=()):
    """Its answers by stage, with only what a later version must give too."""
    # Where predictions may differ, early ones would spoil the shares that follow.
    if kind != "stable" or model.name == "awaiting":
        without = (*without, "stored histories")
    known = {}
    for stage, requests in {"status": [("GET", "/status")], **scenario.questions()}.items():
        model.settle()
        known[stage] = []
        for request in requests if stage not in without else ():
            answer = model.answer(request)
            answer["body"] = _promised(answer["body"], request[1], stage, kind)
            # That a saved model has no answers of `/observe` to repeat is no promise.
            known[stage].append(
                {"request": request, "answer": {} if answer["code"] == 410 else answer}
            )
    return known


def _promised(body, path, stage, kind):
    if path.startswith("/shares"):
        # The second release has no number for some ends of intervals, which is a fault.
        for part in (body, *body["parts"]):
            for mode, share in part["shares"].items():
                if share["low"] is None or isnan(share["low"]):
                    part["shares"][mode] = {"estimate": share["estimate"]}
    if kind != "stable" and path in ("/status", "/predict", "/try", "/observe"):
        kept = (*_COUNTS, *_STORED) if stage == "status" else _COUNTS
        return body if stage == "repeats" else {name: body[name] for name in kept if name in body}
    return {name: value for name, value in body.items() if name not in _UNSTEADY}


def write_saved(folder):
    known = {}
    for kind, config in MODELS.items():
        if kind == "trimmed":  # An `Ensemble` trims by blocks, so it needs a smaller cache.
            config = {**config, "ensemble": {**config["ensemble"], "cache_trips": 40}}
        model = modeshift.Ensemble({**config, "service": {"log_retention": 1}})
        for stage in scenario.story(kind):
            tell(InProcess(model), stage)
        with warnings.catch_warnings(record=True) as raised:
            model.save(folder / f"{kind}.model")
        assert bool(raised) == (kind == "trimmed"), raised
        (folder / f"{kind}.model").chmod(0o644)
        known[kind] = {
            "expected_accuracy": model.status()["expected_accuracy"],
            "stages": question(InProcess(model), kind, without=("probes", "repeats")),
        }
    return known


def fill(folder, scratch, store):
    def tell_stage(http, number):
        for name, kind in SERVED.items():
            if name != "default":
                tell(Served(http, name), scenario.story(kind)[number])
                Served(http, name).settle()

    with serving(scratch, store, CONFIG, "--from", folder / "stable.model") as (http, _):
        tell(Served(http, "default"), scenario.AFTER_THE_SAVED_MODEL)
        tell(Served(http, "gone"), [("POST", "/predict", {"features": {"km": 1}}), ("DELETE", "")])
        tell_stage(http, 0)
    # Only now, since a rebuild from a trimmed log would lose the alarms.
    trimming = {"log_retention": 1, "checkpoint_seconds": 0.5}
    config = {**CONFIG, "service": CONFIG["service"] | trimming}
    with serving(scratch, store, config) as (http, _):
        tell_stage(http, 1)
        Served(http, CHALLENGER).settle()
        waiting = Served(http, "trimmed").get("/status")["pending_trips"]
    # With no learner, so that no snapshot or summary holds these, and no rebuild begins.
    config["service"]["max_pending"] = waiting
    with serving(scratch, store, config, "--role", "api") as (http, _):
        for name in ("default", "city"):
            tell(Served(http, name), scenario.WITH_NO_LEARNER)
        tell(Served(http, "awaiting"), scenario.AWAITING_A_REBUILD)
        assert Served(http, "awaiting").get("/status")["rebuild"]
        tell(Served(http, "trimmed"), [("POST", "/predict", {"features": {"km": 1}})])
        assert Served(http, "trimmed").get("/status")["pending_dropped"] == 1


def write_data(folder, scratch, store):
    known = {"config": CONFIG, "saved": write_saved(folder), "models": {}, "records": {}}
    fill(folder, scratch, store)
    _write(folder / "store.json.xz", dump(redis.from_url(store)))
    exports = [(f"export-{name}", name) for name in SERVED] + [("log-city", "city", "--log-only")]
    for file, name, *flags in exports:
        path = scratch / f"{file}.jsonl"
        assert main(["export", str(path), "--model", name, "--redis", store, *flags]) == 0
        _write(folder / f"{path.name}.xz", read_text(path))
    with serving(scratch, store, CONFIG) as (http, _):
        (challenger := Served(http, CHALLENGER)).settle()
        known["challenger"] = {"name": CHALLENGER, "status": challenger.get("/status")}
        for name, kind in SERVED.items():
            (model := Served(http, name)).settle()
            known["records"][name] = {
                "events": model.get("/drift?limit=1000")["events"][::-1],
                "timeline": model.get("/timeline")["timeline"],
            }
            known["models"][name] = question(model, kind)
    # Seven decimals are more than the tests compare, and halve the file.
    rounded = json.loads(json.dumps(known), parse_float=lambda text: round(float(text), 7))
    _write(folder / "answers.json.xz", json.dumps(rounded))
    events = {event["type"] for event in known["records"]["trimmed"]["events"]}
    assert {"alarm", "detection", "first-fit", "rebuild"} <= events, events
    assert json.loads(read_text(export_of(folder, "trimmed")).partition("\n")[0])["first"] > 1


def write_surface(folder, scratch, store):
    with serving(scratch, store, observed.CONFIG) as (http, url):
        service = record.of_service(scratch, http, url, store)
        document = send(http, ("GET", "/openapi.json"), observed.KEYS["admin"]).json()
    _write(folder / "openapi.json.xz", json.dumps(document) + "\n")
    for name, entries in {
        "modules": declared.modules(),
        "code": record.of_code(scratch),
        "service": service,
        "studies": record.of_studies(scratch),
    }.items():
        lines = (f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items())
        _write(folder / f"{name}.json.xz", "{\n" + ",\n".join(lines) + "\n}\n")


def _write(path, text):
    path.write_bytes(lzma.compress(text.encode()))


if __name__ == "__main__":
    installed, folder = map(Path, sys.argv[1:])
    assert Path(modeshift.__file__).is_relative_to(installed), modeshift.__file__
    for write in (write_data, write_surface):
        with tempfile.TemporaryDirectory() as name, embedded_redis(Path(name, "store")) as store:
            write(folder, Path(name), store)
