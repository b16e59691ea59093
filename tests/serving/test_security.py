"""Keys, browsers, limits, Redis's own locks, and what the logs leave out."""

import json
import logging
import subprocess
import sys
from pathlib import Path

import pytest
import redis
import trustme

from modeshift.cli import main
from modeshift.datasets.city import simulate_city
from service.logs import JsonFormatter, PlainFormatter
from service.store.embedded import embedded_redis

from support.environment import eventually, free_port
from support.redis_servers import key, redis_server
from support.services import ThreadService
from support.trips import QUICK, bodies

KEYS = {kind: f"{kind}-0123456789abcdef" for kind in ("app", "read", "admin")}
KEY_SETTINGS = {f"{kind}_keys": text for kind, text in KEYS.items()}
JSON = {"Content-Type": "application/json"}
TRIP = {"features": {}}


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with embedded_redis(tmp_path_factory.mktemp("store")) as url:
        yield url


@pytest.fixture(scope="module")
def keyed(url):
    with ThreadService(f"{url}?db=1", **KEY_SETTINGS) as service:
        yield service.http


@pytest.fixture(scope="module")
def keyless(url):
    with ThreadService(url, max_body_bytes=200_000, max_batch=3, max_models=2) as service:
        yield service.http


@pytest.fixture
def refused(capsys, monkeypatch):
    """Runs a command that must fail, and gives its one line."""
    monkeypatch.setattr("modeshift.cli.serve.start_logging", lambda: None)

    def run(*arguments):
        assert main(list(map(str, arguments))) != 0
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return run


def bearer(text):
    return {"Authorization": f"Bearer {text}"}


def test_every_route_that_holds_data_needs_a_key(keyed):
    opened = set()
    for path, operations in keyed.get("/openapi.json").json()["paths"].items():
        for method in operations:
            for headers in ({}, bearer("wrong"), {"Authorization": f"Basic {KEYS['admin']}"}):
                response = keyed.request(method, path.replace("{name}", "default"), headers=headers)
                if response.status_code == 401:
                    assert response.headers["WWW-Authenticate"] == "Bearer"
                else:
                    opened.add(path)
    assert opened - {"/", "/models/{name}/"} == {"/healthz", "/readyz"}


@pytest.mark.parametrize(
    ("method", "path", "allowed"),
    [
        ("POST", "/predict", {"app", "admin"}),
        ("POST", "/models/default/label", {"app", "admin"}),
        ("POST", "/observe", {"app", "admin"}),
        ("GET", "/status", {"read", "admin"}),
        ("GET", "/metrics", {"read", "admin"}),
        ("GET", "/models/default/drift", {"read", "admin"}),
        ("GET", "/shares", {"read", "admin"}),
        ("DELETE", "/travellers/a", {"admin"}),
        ("POST", "/labels/retract", {"admin"}),
        ("POST", "/models/default/labels/retract", {"admin"}),
        ("POST", "/labels/retract%0A", {"admin"}),
    ],
)
def test_each_kind_of_key_opens_its_own_routes(keyed, method, path, allowed):
    for kind, text in KEYS.items():
        status = keyed.request(method, path, json=TRIP, headers=bearer(text)).status_code
        assert status != 401
        assert (status != 403) == (kind in allowed)


@pytest.mark.parametrize(
    "path", ["/", "/models/leeds/", "/docs", "/openapi.json", "/static/main.js"]
)
def test_head_is_answered_where_get_is_open(keyed, keyless, path):
    assert keyed.head(path).status_code == 200
    assert keyless.head(path, headers={"Origin": "https://other.example"}).status_code == 200


def test_head_needs_a_key_only_where_get_does(keyed):
    paths = "/healthz", "/readyz", "/status", "/models"
    assert [keyed.head(path).status_code == 401 for path in paths] == [False, False, True, True]


def test_an_open_address_needs_keys(refused, tmp_path, monkeypatch):
    monkeypatch.setattr("service.server._listen", lambda *address: pytest.fail("it listened"))
    assert "--insecure" in refused("serve", "--host", "0.0.0.0", "--data-dir", tmp_path)
    monkeypatch.setenv("MODESHIFT_APP_KEYS", "too-short")
    line = refused("serve", "--data-dir", tmp_path)
    assert "app_keys" in line
    assert "too-short" not in line


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"Host": "localhost.other.example"}, 403),
        ({"Origin": "https://other.example", "Sec-Fetch-Site": "cross-site"}, 403),
        ({"Origin": "http://127.0.0.1:1", "Sec-Fetch-Site": "same-site"}, 403),
        ({"Host": "other.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Origin": "https://proxy.example", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Content-Type": "text/plain"}, 415),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
    ],
)
def test_another_site_cannot_post_to_a_keyless_service(keyless, headers, status):
    response = keyless.post("/predict", content=json.dumps(TRIP), headers=JSON | headers)
    assert response.status_code == status
    assert "Access-Control-Allow-Origin" not in response.headers


def test_another_site_cannot_read_by_pointing_its_name_at_loopback(keyless):
    assert keyless.get("/status", headers={"Host": "other.example"}).status_code == 403


@pytest.mark.parametrize("chunked", [False, True])
def test_a_large_body_is_413(keyless, chunked):
    def status(size):
        body = json.dumps(TRIP).ljust(size).encode()
        content = (body[at : at + 5000] for at in range(0, size, 5000)) if chunked else body
        return keyless.post("/predict", content=content, headers=JSON).status_code

    assert (status(200_000), status(200_001)) == (200, 413)


def test_batches_fields_and_models_are_limited(keyless):
    def detail(path, body):
        response = keyless.post(path, json=body)
        assert response.status_code == 422
        return response.json()["detail"]

    assert "at most 3" in detail("/observe", {"trips": [{}] * 4})
    assert "too many fields" in detail("/predict", dict.fromkeys(range(10_001), 0))
    assert keyless.post("/models/second/predict", json=TRIP).is_success
    assert "max_models" in detail("/models/third/predict", TRIP)


@pytest.mark.parametrize("text", ["redis://:open/sesame@localhost", "{url}?password=open&sesame=1"])
def test_a_wrong_redis_url_is_not_quoted(refused, url, text):
    line = refused("export", "--redis", text.format(url=url))
    assert "URL is wrong" in line
    assert "open" not in line


@pytest.mark.slow
def test_redis_with_a_password_and_tls(refused, tmp_path):
    authority, port = trustme.CA(), free_port()
    trusted, own = tmp_path / "ca.pem", tmp_path / "server.pem"
    authority.cert_pem.write_to_path(trusted)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(own)
    options = "--tls-port", port, "--tls-cert-file", own, "--tls-key-file", own
    with redis_server(tmp_path, *options, "--tls-auth-clients", "no", "--requirepass", "s3/same"):
        url = f"rediss://:s3%2Fsame@127.0.0.1:{port}?ssl_ca_certs={trusted}"
        with ThreadService(url) as service:
            assert service.client().observe(bodies(simulate_city(3)))[-1].labels_seen == 2
        for wrong, cause in [
            (url.replace("s3%2F", "not"), "password"),
            (url.partition("?")[0], "certificate"),
            (url + ".absent", "No such file"),
        ]:
            line = refused("serve", "--port", 0, "--redis", wrong)
            assert cause in line
            assert "same" not in line


@pytest.mark.slow
def test_logs_are_json_and_hold_no_keys_features_or_travellers(start):
    service = start(config={**QUICK, "service": KEY_SETTINGS})
    trip = {"features": {"private-name": "private-value"}, "traveller_id": "private-person"}
    app, store = bearer(KEYS["app"]), service.embedded_redis()
    batch = {"trips": [{**trip, "mode": "walk"}]}
    assert service.http.post("/observe", json=batch, headers=app).is_success
    service.http.post("/predict", json={**trip, "time": "private-time"}, headers=app)
    service.http.post("/predict", json=trip, headers=bearer("private-key"))
    service.http.delete("/travellers/private-person", headers=bearer(KEYS["admin"]))
    eventually(lambda: store.hget(key("counts"), "removals_done") == b"2")
    store.set(key("pending"), "of the wrong type")
    assert service.http.post("/predict", json=trip, headers=app).status_code == 503
    store.xadd(key("log"), {"id": "a", "mode": "walk", "trip": '"private-value"'}, "3-0")
    store.delete(key("pending"))
    store.hincrby(key("counts"), "accepted")
    admin = service.client(key=KEYS["admin"])
    eventually(lambda: admin.status()["entries_set_aside"] == 1)
    assert service.stop() == 0

    text = service.log.read_text()
    assert '"level": "error"' in text
    assert all(json.loads(line)["level"] for line in text.splitlines())
    assert not [word for word in ("private", *KEYS.values()) if word in text]


@pytest.mark.parametrize("formatter", [JsonFormatter(), PlainFormatter()])
def test_a_logged_exception_does_not_quote_its_trip(formatter):
    feature = "a home address"
    with pytest.raises(ValueError, match=feature) as caught:
        float(feature)
    failure = caught.type, caught.value, caught.tb
    line = formatter.format(logging.makeLogRecord({"msg": "failed", "exc_info": failure}))
    assert "ValueError" in line
    assert feature not in line


@pytest.mark.slow
def test_schemathesis_finds_no_server_error(url, tmp_path):
    with ThreadService(f"{url}?db=2", max_models=4) as service:
        service.client().observe(bodies(simulate_city(50)))
        command = [Path(sys.executable).with_name("schemathesis"), "run"]
        command += [f"{service.url}/openapi.json", "--checks", "not_a_server_error"]
        command += ["--seed", "1", "--max-examples", "15", "--phases", "examples,fuzzing"]
        # A new model is rightly not ready for a moment, and says so with a 503.
        command += ["--exclude-path", "/readyz"]
        outcome = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert outcome.returncode == 0, outcome.stdout
        with redis.from_url(f"{url}?db=2") as store:  # It may have deleted the models that it made.
            made = len(service.registry.models) - 1 + len(store.keys("modeshift:deleted:*"))
        assert made, outcome.stdout
        service.until_ready()
