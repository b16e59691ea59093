"""A key for one model neither teaches, reads nor reveals another."""

import asyncio
import http.client
import re

import httpx
import pytest

from ensemble.errors import ConfigError
from modeshift.cli import main
from modeshift.config.loading import load_config
from service.store.embedded import embedded_redis
from service.web.app import create_app

from support.services import ThreadService

KINDS = "app", "read", "admin"
ADMIN, SECRET = "admin-0123456789abcdef", "hunter2-0123456789abcdef"
TRIP = {"trip_id": "t", "features": {"km": 1}}
PROBES, LISTINGS = {"/healthz", "/readyz"}, {"/models", "/metrics"}


def key_of(model, kind):
    return f"{model}-{kind}-0123456789abcdef"


def bearer(model=None, kind="admin"):
    return {"Authorization": f"Bearer {key_of(model, kind) if model else ADMIN}"}


@pytest.fixture(scope="module")
def cities(tmp_path_factory):
    """`zurich2` has keys, but does not exist."""
    names = "default", "leeds", "zurich", "zurich2"
    keys = {f"model_{kind}_keys": {name: key_of(name, kind) for name in names} for kind in KINDS}
    with (
        embedded_redis(tmp_path_factory.mktemp("store")) as url,
        ThreadService(url, admin_keys=ADMIN, **keys) as service,
    ):
        for name in ("default", "leeds", "zurich"):
            client = service.client(name, key=key_of(name, "app"))
            client.label(client.predict({"km": 1}).trip_id, "walk", wait=True)
        service.until_ready()
        yield service


def operations(service):
    paths = service.http.get("/openapi.json").json()["paths"]
    return [(method.upper(), path) for path in paths for method in paths[path]]


def call(service, method, template, name, headers):
    path = re.sub(r"{\w+}", "1", template.replace("{name}", name))
    return service.http.request(method, path, json=TRIP, headers=headers)


def as_written(service, method, path, headers):
    """httpx would resolve the dots in a path."""
    connection = http.client.HTTPConnection("127.0.0.1", httpx.URL(service.url).port)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("own", ["leeds", "default"])
def test_every_route_refuses_another_models_key(cities, own, kind):
    walked, headers = operations(cities), bearer(own, kind)
    others = {"default", "leeds", "zurich"} - {own}
    assert len(walked) > 30
    for method, path in walked:
        if path in PROBES | LISTINGS:
            text = call(cities, method, path, "", headers).text
            assert not [name for name in others if name in text], path
        elif own == "default" and "{name}" not in path:
            # Any other route is taken for the default model's, so it must be one of a model's.
            assert (method, "/models/{name}" + path) in walked
        else:
            names = *others, "zurihc", "no name"
            answers = [call(cities, method, path, name, headers) for name in names]
            assert {answer.status_code for answer in answers} == {403}, (method, path)
            assert len({answer.text for answer in answers}) == 1, (method, path)
            assert answers[0].json()["models"] == [own]
    listed = cities.http.get("/models", headers=bearer()).json()["models"]
    assert listed == ["default", "leeds", "zurich"]


def test_a_models_own_routes_name_no_other_even_before_it_exists(cities):
    for method, path in operations(cities):
        if "{name}" in path and method == "GET":
            assert "zurich" not in call(cities, method, path, "leeds", bearer("leeds")).text
            absent = call(cities, method, path, "zurich2", bearer("zurich2"))
            assert absent.json()["detail"] == "no model is named 'zurich2'"
    assert "'zurich'" in cities.http.get("/models/zurich2/status", headers=bearer()).text
    assert cities.http.get("/models", headers=bearer("zurich2")).json() == {"models": []}
    assert cities.http.get("/metrics", headers=bearer("zurich2")).text == ""


@pytest.mark.parametrize(
    ("method", "path", "allowed"),
    [
        ("POST", "/models/leeds/predict", {"app", "admin"}),
        ("POST", "/models/leeds/try", {"read", "admin"}),
        ("GET", "/models/leeds/status", {"read", "admin"}),
        ("GET", "/models", {"read", "admin"}),
        ("GET", "/metrics", {"read", "admin"}),
        ("DELETE", "/models/leeds/travellers/try", {"admin"}),
    ],
)
def test_each_kind_opens_its_own_routes_of_its_model(cities, method, path, allowed):
    for kind in KINDS:
        status = call(cities, method, path, "", bearer("leeds", kind)).status_code
        assert status == (200 if kind in allowed else 403)


@pytest.mark.parametrize("own", ["leeds", "default"])
def test_listings_hold_the_keys_own_model_alone(cities, own):
    assert cities.http.get("/models", headers=bearer(own, "read")).json() == {"models": [own]}
    text = cities.http.get("/metrics", headers=bearer(own, "read")).text
    assert set(re.findall(r'model="(\w+)"', text)) == {own}
    assert "request_seconds" not in text
    assert "request_seconds" in cities.http.get("/metrics", headers=bearer()).text


@pytest.mark.parametrize(
    ("own", "path", "status"),
    [
        ("leeds", "/models/leeds/../zurich/status", 404),
        ("leeds", "/models/leeds%2F..%2Fzurich/status", 404),
        ("leeds", "/models/leeds%0A/status", 403),
        ("leeds", "/models/Leeds/status", 403),
        ("leeds", "/models/zurich/status/", 403),
        ("leeds", "/models/zurich/status%0A", 403),
        ("leeds", "/models/zurich%2Fstatus", 403),
        ("leeds", "/static/../status", 403),
        ("leeds", "/status?name=leeds", 403),
        ("zurich", "/models/zurich2/status", 403),
        ("default", "/%6Dodels/zurich/status", 403),
        ("default", "/models%2Fzurich/status", 403),
        ("default", "//models/zurich/status", 404),
        ("default", "/models//zurich/status", 404),
    ],
)
def test_an_odd_path_reaches_no_other_model(cities, own, path, status):
    assert as_written(cities, "GET", path, bearer(own))[0] == status


def test_a_traveller_id_that_looks_like_a_path_stays_an_id(cities):
    path = "/models/leeds/travellers/../../zurich/travellers/a"
    cities.client("zurich", key=ADMIN).predict({"km": 1}, traveller_id="a")
    assert as_written(cities, "DELETE", path, bearer("leeds")) == (200, '{"status":"unknown"}')
    assert as_written(cities, "DELETE", "/travellers/models/leeds/a", bearer("leeds"))[0] == 403
    assert "erased" in cities.http.delete("/models/zurich/travellers/a", headers=bearer()).text


def test_a_root_path_hides_no_models_name_from_the_guard(cities):
    transport = httpx.ASGITransport(create_app(cities.registry), root_path="/city")

    async def status(own):
        async with httpx.AsyncClient(transport=transport, headers=bearer(own)) as client:
            return (await client.get("http://127.0.0.1/city/models/zurich/nowhere")).status_code

    assert [asyncio.run(status(own)) for own in ("default", "zurich")] == [403, 404]


def test_a_variable_and_a_table_give_the_same_keys():
    one, two = SECRET, f"with:colon-{SECRET}=="
    table = load_config({"service": {"model_app_keys": {"leeds": [one, two], "york": one}}})
    text = load_config(service={"model_app_keys": f"leeds:{one}, york:{one},leeds:{two}"})
    assert table.service == text.service == load_config(table).service
    assert table.service.has_keys
    assert "hunter2" not in repr(table)


@pytest.mark.parametrize(
    "given", [SECRET, f"{SECRET}:leeds", f"leeds={SECRET}", "leeds:hunter2", f":{SECRET}"]
)
def test_a_wrong_variable_is_named_but_not_quoted(given, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr("modeshift.cli.serve.start_logging", lambda: None)
    monkeypatch.setattr("service.server._listen", lambda *address: pytest.fail("it listened"))
    monkeypatch.setenv("MODESHIFT_MODEL_READ_KEYS", f"york:{ADMIN},{given}")
    assert main(["serve", "--data-dir", str(tmp_path)]) != 0
    line = capsys.readouterr().err
    assert "model_read_keys: entry 2" in line
    assert "hunter2" not in line


@pytest.mark.parametrize(
    "service",
    [
        {"model_app_keys": {SECRET: "leeds"}},
        {"model_app_keys": {"leeds": {SECRET: 1}}},
        {"model_app_keys": [SECRET, 1]},
        {"model_app_keys": {"leeds": SECRET}, "read_keys": SECRET},
    ],
)
def test_a_wrong_table_is_named_but_not_quoted(service):
    with pytest.raises(ConfigError, match="model_app_keys") as caught:
        load_config({"service": service})
    assert "hunter2" not in str(caught.value)
