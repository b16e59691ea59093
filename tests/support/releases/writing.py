"""Has the imported modeshift write a release's folder. `pin_release.py` runs it."""

import gzip
import json
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import redis

import modeshift
from modeshift.cli import main
from service.store.embedded import embedded_redis

from support.environment import MODESHIFT, eventually, free_port, write_config
from support.releases import declared, observed, record
from support.releases.folders import export_of, read_text
from support.releases.requests import answer, send
from support.releases.trips import MODEL, simulate, unlabelled
from support.store_dump import dump

CONFIG = {
    **MODEL,
    "models": {
        "trimmed": {**MODEL, "ensemble": {**MODEL["ensemble"], "cache_trips": 40}},
        "stock": {"preset": "default"},
    },
    "service": {"log_retention": 1, "secret": "signs only these fixtures"},
}
# The labels of each model. `other` has no table of its own.
LABELS = {"default": 215, "other": 40, "trimmed": 90, "stock": 60}
# A later version must predict as this one does. It may give `stock` other members, and it starts
# `trimmed` warm from what is left of its log.
EXACT = ("default", "other")
TRIPS = simulate(260)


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


def fill(scratch, store):
    """Each model gets observed trips, late labels out of order, and five pending trips."""
    with serving(scratch, store, CONFIG) as (_, url):
        for model, labels in LABELS.items():
            with modeshift.Client(url, model=model) as client:
                client.observe(TRIPS[: labels - 10])
                for trip in TRIPS[labels - 10 : labels + 5]:
                    client.predict(**unlabelled(trip))
                for trip in reversed(TRIPS[labels - 10 : labels - 2 * (model in EXACT)]):
                    client.label(trip["trip_id"], trip["mode"], wait=True)
                assert client.erase("p0")
    # With no learner, so that no snapshot or summary holds these labels.
    with serving(scratch, store, CONFIG, "--role", "api") as (_, url):
        for model in EXACT:
            with modeshift.Client(url, model=model) as client:
                for trip in TRIPS[LABELS[model] - 2 : LABELS[model]]:
                    client.label(trip["trip_id"], trip["mode"])


def question(http, model):
    """What a model says of itself, and then its answers as apps go on using it."""
    labels, prefix = LABELS[model], f"/models/{model}"

    def asked(*requests):
        full = [(method, prefix + path, *body) for method, path, *body in requests]
        return [{"request": request, **answer(http, request)} for request in full]

    def label(trip, **changes):
        body = {"trip_id": trip["trip_id"], "mode": trip["mode"], **changes}
        return "POST", "/label?wait=true", body

    last, pending = TRIPS[labels - 1], TRIPS[labels : labels + 5]
    probes = [{**unlabelled(trip), "trip_id": f"probe-{trip['trip_id']}"} for trip in TRIPS[-6:]]
    # The same trip for every traveller: only their histories set the answers apart.
    everyone = [{**probes[0], "trip_id": f"probe-{n}", "traveller_id": f"p{n}"} for n in range(12)]
    histories = [("POST", "/predict", trip) for trip in everyone]
    known = {
        "exact": model in EXACT,
        "status": http.get(f"{prefix}/status").json(),
        "events": http.get(f"{prefix}/drift?limit=1000").json()["events"][::-1],
        "timeline": http.get(f"{prefix}/timeline").json()["timeline"],
        "probes": asked(*(("POST", "/try", trip) for trip in probes)),
        "labelled": asked(
            label(last), label(last, mode="boat"), ("POST", "/observe", {"trips": TRIPS[8:12]})
        ),
        "histories": asked(*histories),
        "pending": asked(*map(label, pending)),
        "histories afterwards": asked(*histories),
        "erasures": asked(("DELETE", "/travellers/p1"), ("DELETE", "/travellers/nobody")),
    }
    assert known["status"]["pending_trips"] == 5
    assert len({str(each["body"]["probabilities"]) for each in known["histories"]}) > 2
    return known


def write_data(folder, scratch, store):
    fill(scratch, store)
    _write(folder / "store.json.gz", dump(redis.from_url(store)))
    for model in LABELS:
        file = folder / f"export-{model}.jsonl{'' if model == 'other' else '.gz'}"
        assert main(["export", str(file), "--model", model, "--redis", store]) == 0
    with serving(scratch, store, CONFIG) as (http, _):
        models = {model: question(http, model) for model in LABELS}
    _write(folder / "answers.json.gz", json.dumps({"config": CONFIG, "models": models}))
    events = {event["type"] for event in models["default"]["events"]}
    assert {"alarm", "detection", "first-fit", "promotion"} <= events, events
    assert json.loads(read_text(export_of(folder, "trimmed")).partition("\n")[0])["first"] > 1


def write_surface(folder, scratch, store):
    with serving(scratch, store, {**MODEL, "service": observed.SERVICE}) as (http, url):
        service = record.of_service(scratch, http, url, store)
        document = send(http, ("GET", "/openapi.json"), observed.KEYS["admin"]).json()
    _write(folder / "openapi.json", json.dumps(document) + "\n")
    for name, entries in {
        "modules": declared.modules(),
        "code": record.of_code(scratch),
        "service": service,
        "studies": record.of_studies(scratch),
    }.items():
        lines = (f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items())
        _write(folder / f"{name}.json", "{\n" + ",\n".join(lines) + "\n}\n")


def _write(path, text):
    path.write_bytes(
        gzip.compress(text.encode(), mtime=0) if path.suffix == ".gz" else text.encode()
    )


if __name__ == "__main__":
    installed, folder = map(Path, sys.argv[1:])
    assert Path(modeshift.__file__).is_relative_to(installed), modeshift.__file__
    for write in (write_data, write_surface):
        with tempfile.TemporaryDirectory() as name, embedded_redis(Path(name, "store")) as store:
            write(folder, Path(name), store)
