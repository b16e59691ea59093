"""The part of the public surface that shows in use: answers, metrics, `--json` and variables."""

import asyncio
import io
import json
import os
import random
from contextlib import chdir, redirect_stdout
from dataclasses import asdict
from importlib import import_module
from unittest import mock

import httpx
import pandas
from prometheus_client.parser import text_string_to_metric_families
from threadpoolctl import threadpool_limits

import modeshift
from modeshift.cli import main

from support.choice_studies import CHOICE, arguments, survey
from support.diary_surveys import diary_rows, write_rows
from support.environment import eventually, write_config
from support.releases.requests import send
from support.releases.trips import MODEL, MODES, simulate, unlabelled, with_places

KEYS = {role: f"the-{role}-key-of-a-test" for role in ("app", "read", "admin")}
_CITY = {**MODEL, "labels": {"ask_share": 0.6, "shares_by": ["purpose"]}}
CONFIG = {
    **MODEL,
    "models": {"city": _CITY, "trial": {"follows": "city", "preset": "paper-olr"}},
    "service": {f"{role}_keys": [key] for role, key in KEYS.items()},
}
"""What `answers` expects a new service to run."""

_TRIPS = simulate(220)
_NEW = {"features": {"km": 1}}
_REQUESTS = {
    "predict": ("POST", "/predict?explain=true", unlabelled(_TRIPS[210])),
    "label": ("POST", "/label?wait=true", {"trip_id": "t211", "mode": "car"}),
    "label again": ("POST", "/label", {"trip_id": "t211", "mode": "car"}),
    "label with another mode": ("POST", "/label", {"trip_id": "t211", "mode": "walk"}),
    "label an unknown trip": ("POST", "/label", {"trip_id": "none", "mode": "car"}),
    "predict a labelled trip": ("POST", "/predict", {**_NEW, "trip_id": "t211"}),
    "predict a bad trip": ("POST", "/predict", {"features": {"km": []}}),
    "predict a tour": ("POST", "/predict/tour", {"trips": [_NEW, _NEW]}),
    "predict a day with no model": ("POST", "/predict/day", {"person": {}}),
    "observe": ("POST", "/observe", {"trips": _TRIPS[211:213]}),
    "try": ("POST", "/try", _NEW),
    "erase": ("DELETE", "/travellers/p1"),
    "status of an unknown model": ("GET", "/models/none/status"),
    **{
        path: ("GET", f"/{path}")
        for path in ("status", "drift", "timeline", "features", "models", "healthz", "readyz")
    },
    **{path: ("GET", f"/{path}") for path in ("metrics", "docs", "openapi.json")},
    "dashboard": ("GET", "/"),
}
# What came after the first release goes to other models, so as not to change that one's answers.
_PLACED = with_places(46, long_modes=())
_OF_CITY = {
    "predict with places": ("POST", "/predict?explain=true&ask_share=1", unlabelled(_PLACED[40])),
    "predict with a value left out": ("POST", "/predict", {"features": {"km": "far"}}),
    "predict a batch": ("POST", "/predict/batch", {"trips": [*map(unlabelled, _PLACED[41:44])]}),
    "predict an id twice": ("POST", "/predict/batch", {"trips": [{**_NEW, "trip_id": "a"}] * 2}),
    "predict a bad place": ("POST", "/predict", {"start_place": {"lat": 91, "lon": 0}}),
    "label with a source": ("POST", "/label", {"trip_id": "t41", "mode": "car", "source": "app"}),
    "correct": ("POST", "/label?wait=true", {"trip_id": "t41", "mode": "walk", "correct": True}),
    "retract in a dry run": ("POST", "/labels/retract", {"source": "app", "dry_run": True}),
    "retract": ("POST", "/labels/retract?wait=true", {"trip_ids": ["t40"]}),
    "retract nothing in particular": ("POST", "/labels/retract", {}),
    "shares": ("GET", "/shares"),
    "shares in parts": ("GET", "/shares?every=week&by=purpose&since=2026-01-28&until=2026-02-28"),
    "shares by an uncounted feature": ("GET", "/shares?by=rain"),
    "status with weights and a challenger": ("GET", "/status"),
    "drift by type": ("GET", "/drift?type=rebuild&limit=1"),
    "timeline with dates": ("GET", "/timeline"),
}
_REQUESTS |= {
    **{name: (way, f"/models/city{path}", *body) for name, (way, path, *body) in _OF_CITY.items()},
    "status of a challenger": ("GET", "/models/trial/status"),
    "predict with a challenger": ("POST", "/models/trial/predict", _NEW),
    "predict with a new model": ("POST", "/models/brief/predict", _NEW),
    "delete a model": ("DELETE", "/models/brief"),
    "delete the default model": ("DELETE", "/models/default"),
}
# Keys that come from the trips, and not from the product.
_DATA = {"", *MODES, "bus"}
_KEYED_BY_DATA = ("confusion", "confusion > *", "coefficients", "differences", "share_by_position")


def answers(http):
    def get(*request):
        return send(http, request, KEYS["admin"]).raise_for_status().json()

    get("POST", "/models/city/observe", {"trips": _PLACED[:40]})
    get("POST", "/observe", {"trips": _TRIPS[:210]})
    eventually(lambda: get("GET", "/models/trial/status")["labels_seen"] == 40)
    for name, request in _REQUESTS.items():
        response = send(http, request, KEYS["admin"])
        media = response.headers["content-type"].partition(";")[0]
        yield f"answer > {name}", {"code": response.status_code, "media": media}
        if media.endswith("json") and name != "openapi.json":
            yield from shape(f"answer > {name} > body", [response.json()])
    for name, request in _REQUESTS.items():
        for role in ("no", "app", "read"):
            code = send(http, request, KEYS.get(role)).status_code
            yield f"answer > {name} > with {role} key", {"refusal": code in (401, 403) and code}
    text = send(http, ("GET", "/metrics"), KEYS["admin"]).text
    for family in text_string_to_metric_families(text):
        if family.name.startswith("modeshift"):
            yield from _metric(family)


def _metric(family):
    pairs = {pair for sample in family.samples for pair in sample.labels.items()}
    # A new label would split the series that a user's query selects.
    labels = sorted({label for label, _ in pairs})
    from_use = "mode", "route", "status"
    values = sorted(f"{label}={value}" for label, value in pairs if label not in from_use)
    yield f"metric > {family.name}", {"type": family.type, "labels": labels, "has": values}


def shape(name, values):
    """The keys and types of JSON values. A list's items count together, and events by type."""
    kinds = {type(value).__name__ for value in values if value is not None}
    yield name, {"gives": sorted({"number" if k in ("int", "float") else k for k in kinds})}
    inner = {}
    for value in values:
        if isinstance(value, dict):
            for key, item in value.items():
                is_data = key in _DATA or name.endswith(_KEYED_BY_DATA)
                inner.setdefault("*" if is_data else key, []).append(item)
        elif isinstance(value, list):
            for item in value:
                is_event = isinstance(item, dict) and "at" in item and "type" in item
                inner.setdefault(item["type"] if is_event else "*", []).append(item)
    for key, items in inner.items():
        yield from shape(f"{name} > {key}", items)


def variables(folder):
    """The variables that commands and the client look up."""
    asked = set()

    class Watched(dict):
        def get(self, name, default=None):
            asked.add(name)
            return super().get(name, default)

    offline = mock.patch("httpx.HTTPTransport.handle_request", side_effect=httpx.ConnectError(""))
    environment = Watched({k: v for k, v in os.environ.items() if not k.startswith("MODESHIFT_")})
    with mock.patch("os.environ", environment), offline, chdir(folder):
        modeshift.Client().close()
        yield "exit code > export with no data", {"code": main(["export"])}
        yield "exit code > a failed fetch", {"code": main(["datasets", "fetch", "london"])}
    for name in sorted(asked):
        if name.startswith("MODESHIFT_"):
            yield f"variable > {name}", {}


def results(folder, url):
    """What `evaluate`, `replay` and `export` write, and what Python's calls return."""
    file, config = _survey(folder)
    written = folder / "predictions.csv"
    run = [file, "--config", config, "--predictions", written]
    yield from shape("json > evaluate", [_printed("evaluate", *run)])
    yield "file > predictions", {"begins": written.read_text().partition("\n")[0].split(",")}
    with mock.patch.dict(os.environ, MODESHIFT_KEY=KEYS["admin"]):
        replayed = _printed("replay", *run, "--url", f"{url}/models/replayed")
    yield from shape("json > replay", [replayed])

    trips, model = modeshift.read_survey(file, config), modeshift.Ensemble(config)
    yield "result > read_survey", {"length": len(trips), "notes": type(trips.notes).__name__}
    for trip in list(trips)[:30]:
        model.learn(trip.features, trip.mode)
    yield from shape("result > Ensemble.status", [model.status()])
    yield from shape("result > explain", model.predict({"km": 1}, explain=True).members)
    for error in (modeshift.TripError("km", "is wrong"), modeshift.ServiceError(404, "none")):
        yield f"result > {type(error).__name__}", {"has": sorted(vars(error))}


def later_results(folder, url):
    """The same for what the second release added: weights, places, saved models and frames."""
    rows = [
        {"person": trip["traveller_id"], **trip["features"], "mode": trip["mode"]}
        | {"time": trip["time"], "weight": trip.get("weight", 1), "zone": f"z{number % 3}"}
        for number, trip in enumerate(_PLACED)
    ]
    file, saved, written = write_rows(folder / "placed.csv", rows), folder / "m", folder / "p.csv"
    columns = {"target": "mode", "traveller": ["person"], "time": "time", "weight": "weight"}
    config = write_config(folder, {**_CITY, "survey": {**columns, "start_place": ["zone"]}})
    options = "--config", config, "--label-delay", "12h", "--ask-share", 0.8, "--save", saved
    yield from shape("json > evaluate with late labels", [_printed("evaluate", file, *options)])
    with mock.patch.dict(os.environ, MODESHIFT_KEY=KEYS["admin"]):
        city = f"{url}/models/city"
        for name, command in {
            "predict --model": ["predict", file, "--model", saved, "--output", written],
            "predict --url": [
                "predict",
                file,
                "--url",
                city,
                "--config",
                config,
                "--output",
                written,
            ],
            "retract --dry-run": ["retract", "t1", "--url", city, "--dry-run"],
            "retract with no labels named": ["retract", "--url", city],
        }.items():
            yield f"exit code > {name}", {"code": main(list(map(str, command)))}
            if command[0] == "predict":
                names = written.read_text().partition("\n")[0].split(",")
                yield f"file > {name}", {"begins": names[:2], "has": names}
        with modeshift.Client(city) as client:
            yield from _calls("Client", client, pandas.DataFrame(rows[:3]), config=config)
            yield from shape("result > Client.predict_batch", _plain(*client.predict_batch([_NEW])))
        yield from shape("result > AsyncClient.predict", _plain(asyncio.run(_awaited(city))))
    yield from _calls("Ensemble", modeshift.Ensemble.load(saved), pandas.DataFrame(rows[:3]))
    classifier = modeshift.RiverClassifier(MODEL)
    for trip in _PLACED[:5]:
        classifier.learn_one(trip["features"], trip["mode"])
    yield from shape("result > RiverClassifier", [classifier.predict_proba_one({"km": 1})])


def _calls(name, model, frame, **options):
    prediction = model.predict(**unlabelled(_PLACED[45]), explain=True)
    yield f"result > {name}.predict_frame", {"has": list(model.predict_frame(frame, **options))}
    for call, result in {
        "predict": asdict(prediction),
        "label": model.label(prediction.trip_id, "car", source="a test"),
        "retract": model.retract(source="a test", dry_run=True),
        "shares": model.shares(every="month", by="purpose"),
        "erase": model.erase("nobody"),
    }.items():
        yield from shape(f"result > {name}.{call}", [result])


async def _awaited(url):
    async with modeshift.AsyncClient(url) as client:
        return await client.predict(**_NEW)


def _plain(*predictions):
    return list(map(asdict, predictions))


def export_header(file):
    header = json.loads(file.read_text().partition("\n")[0])
    yield "file > export", {"format": header["format"], "has": sorted(header)}


def studies(folder):
    """The keys of each study's `--json`."""
    file, config = _survey(folder)
    diary = write_rows(folder / "diary.csv", diary_rows(25))
    latent = {**CHOICE, "latent": {"classes": [2], "starts": 1}}
    runs = {
        "paper": [file, "--config", config, "--presets", "paper-onb", "--jobs", 1],
        "imbalance": [file, "--config", config, "--report", folder / "imbalance.html"],
        "tours": [diary],
        "activities": [diary],
        "car-following": [_drivers(folder)],
    }
    runs["paper"] += ["--work-dir", folder / "paper"]
    # On a busy machine, t-SNE's threads spend most of their time waiting for each other.
    import_module("sklearn.manifold")
    with threadpool_limits(1):
        printed = {name: _printed("study", name, *options) for name, options in runs.items()}
    for name, result in printed.items():
        yield from shape(f"json > study {name}", [result])
    before, after = survey(-0.7, 60), survey(-1.4, 60, seed=1)
    for name, tables in (("choice", {}), ("latent classes", {"choice": latent})):
        result = _printed(*arguments(folder, "choice", before, **tables))
        yield from shape(f"json > study {name}", [result])
    result = _printed(*arguments(folder, "transfer", before, after))
    yield from shape("json > study transfer", [result])


def _printed(*command):
    with redirect_stdout(io.StringIO()) as output:
        assert main([*map(str, command), "--json"]) == 0, command
    return json.loads(output.getvalue())


def _survey(folder):
    rows = (
        {"person": trip["traveller_id"], "rain": None, **trip["features"], "mode": trip["mode"]}
        for trip in _TRIPS
    )
    config = {**MODEL, "survey": {"target": "mode", "traveller": ["person"]}}
    return write_rows(folder / "survey.csv", rows), write_config(folder, config)


def _drivers(folder):
    draw, rows = random.Random(0).random, []
    for event in range(6):
        speed = 10 + 5 * draw()
        relative = [4 * draw() - 2 for _ in range(70)]
        for step in range(60):
            speed += 0.05 * relative[step] + 0.06 * (draw() - 0.5)
            moment = {"spacing_m": 10 + 20 * draw(), "relative_speed_ms": relative[step + 10]}
            rows.append({"event": event, "step": step, "speed_ms": speed, **moment})
    return write_rows(folder / "drivers.csv", rows)
