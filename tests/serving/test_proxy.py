"""Behind a proxy with TLS and a path prefix: the nginx example of docs/security.md."""

import os
import re
import shutil
import socket
import ssl
from contextlib import contextmanager
from urllib.parse import urljoin

import httpx
import pytest
import trustme
from playwright.sync_api import expect

from modeshift.datasets.city import simulate_city
from service.store.embedded import embedded_redis

from support.browser import chromium
from support.environment import ROOT, background, eventually, free_port, needs
from support.services import ThreadService
from support.trips import QUICK, bodies

ADMIN, LEEDS = "admin-0123456789abcdef", "leeds-0123456789abcdef"
PASS_HOST = "proxy_set_header Host $http_host;"
AUTHORITY = trustme.CA()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with embedded_redis(tmp_path_factory.mktemp("store")) as url:
        yield url


@pytest.fixture(scope="module")
def keyless(store):
    with ThreadService(store) as service:
        yield service


@pytest.fixture(scope="module")
def keyed(store):
    config = {**QUICK, "alarms": {"window": 100, "block": 10}}
    keys = {"admin_keys": ADMIN, "model_read_keys": f"leeds:{LEEDS}"}
    with ThreadService(f"{store}?db=1", config, **keys) as service:
        trips = bodies(simulate_city(200))
        for trip in trips[100:]:
            del trip["features"]["age"]
        service.client("leeds", key=ADMIN).observe(trips)
        yield service


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def nginx(folder, service, without=""):
    """Gives the service's address behind the proxy. One process, which writes only in `folder`."""
    binary = needs(shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin"), "nginx")
    port, pem = free_port(), folder / "server.pem"
    AUTHORITY.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    example = re.search(r"```nginx\n(.*?)```", (ROOT / "docs/security.md").read_text(), re.S)[1]
    local = {"listen 443": f"listen 127.0.0.1:{port}", "http://127.0.0.1:8000": service.url}
    for old, new in {**local, without: ""}.items():
        assert old in example
        example = example.replace(old, new)
    example = re.sub(r"/etc/ssl/[^;]+", str(pem), example)
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    paths = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; events {}\n"
        f"http {{ access_log off; {paths}\n{example} }}"
    )

    def listens():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with background(binary, "-p", folder, "-c", "nginx.conf", "-e", "stderr") as process:
        eventually(listens)
        yield f"https://127.0.0.1:{port}/modeshift"


@contextmanager
def page_under(browser, base):
    """It fails its test on a script error, a missing file, or a request that leaves the prefix."""
    faults = []
    with browser.new_page(ignore_https_errors=True) as page:
        page.set_default_timeout(90_000)
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda r: r.url.startswith(base) or faults.append(r.url))
        page.on("response", lambda r: r.status == 404 and faults.append(r.url))
        yield page
    assert faults == []


def try_a_trip(page):
    page.get_by_label("distance_km").fill("0.3")
    page.get_by_role("button", name="Predict").click()
    expect(page.locator("#answer .verdict b")).to_be_visible()


def try_it_out(page, base, key=None):
    page.goto(f"{base}/docs/")
    if key:
        page.get_by_role("button", name="Authorize", exact=True).click()
        page.locator(".auth-container input").fill(key)
        page.locator(".auth-container button.authorize").click()
        page.locator(".auth-container button.btn-done").click()
    page.locator('[data-path="/predict"]').click()
    page.get_by_role("button", name="Try it out").click()
    page.locator("textarea.body-param__text").fill('{"features": {"distance_km": 1}}')
    with page.expect_response(lambda response: response.request.method == "POST") as answer:
        page.get_by_role("button", name="Execute").click()
    assert (answer.value.url.partition("?")[0], answer.value.status) == (f"{base}/predict", 200)


@pytest.mark.parametrize(
    ("method", "path", "target"),
    [
        ("GET", "/models/leeds", "/models/leeds/"),
        ("HEAD", "/models/leeds?a=%20", "/models/leeds/?a=%20"),
        ("GET", "/models/https:other.example", "/models/https%3Aother.example/"),
        ("GET", "/docs/", "/docs"),
        ("GET", "/models/", "/models"),
        ("GET", "/models/leeds/drift/?limit=1", "/models/leeds/drift?limit=1"),
        ("POST", "/predict/", "/predict"),
    ],
)
def test_a_redirect_keeps_a_proxys_scheme_and_prefix(keyless, method, path, target):
    response, base = keyless.http.request(method, path, json={}), "https://example.org/a/b"
    assert response.status_code == 307
    assert urljoin(base + path, response.headers["Location"]) == base + target


def test_a_path_that_no_slash_fixes_is_404(keyless):
    assert keyless.http.get("/nothing/").json()["status"] == 404


@pytest.mark.slow
def test_the_example_passes_ids_and_large_bodies_whole(keyed, keyless, tmp_path):
    trust = ssl.create_default_context()
    AUTHORITY.configure_trust(trust)
    headers = {"Authorization": f"Bearer {ADMIN}"}
    with httpx.Client(verify=trust, headers=headers, trust_env=False) as http:
        with nginx(tmp_path, keyed) as base:
            trip = '{"features": {}, "traveller_id": "a//b"}'.ljust(1_500_000)
            as_json = {"Content-Type": "application/json"}
            assert http.post(f"{base}/predict", content=trip, headers=as_json).is_success
            assert http.delete(f"{base}/travellers/a%2F%2Fb").json() == {"status": "erased"}
        with nginx(tmp_path, keyless) as base:
            assert http.get(f"{base}/status", headers={"Host": "example.org"}).status_code == 403


@pytest.mark.slow
def test_the_pages_work_with_keys(browser, keyed, tmp_path):
    with nginx(tmp_path, keyed) as base, page_under(browser, base) as page:
        page.goto(base)
        page.get_by_label("Read key").fill(LEEDS)
        page.keyboard.press("Enter")
        page.wait_for_url(f"{base}/models/leeds/")
        expect(page.locator("#picker option")).to_have_text(["leeds"])
        try_a_trip(page)
        page.get_by_role("button", name="Full report").first.click()
        expect(page.frame_locator("iframe").get_by_text("age (given or missing)")).to_be_visible()

        page.goto(f"{base}/models/york")
        expect(page.get_by_label("Read key")).to_be_visible()
        assert page.url == f"{base}/models/york/"
        try_it_out(page, base, ADMIN)


@pytest.mark.slow
def test_the_pages_work_with_no_keys_where_the_proxy_rewrites_the_host(browser, keyless, tmp_path):
    keyless.client("york").observe(bodies(simulate_city(20)))
    with nginx(tmp_path, keyless, without=PASS_HOST) as base, page_under(browser, base) as page:
        page.goto(f"{base}/")
        page.get_by_label("Model", exact=True).select_option("york")
        try_a_trip(page)
        try_it_out(page, base)
