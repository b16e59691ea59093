import os
import subprocess
from dataclasses import replace

import pytest
from playwright.sync_api import expect, sync_playwright

from modeshift.datasets.city import simulate_city

from support.environment import MODESHIFT, eventually, program
from support.survey_files import write_csv
from support.trips import QUICK, bodies

MODE = "<img src=x onerror=alert(1)>"
FEATURE = "</script><a href=x>rain"
READ_KEY, APP_KEY = "r" * 20, "a" * 20
WATCHFUL = {**QUICK, "alarms": {"window": 100, "block": 10}}
OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
NOTE_WHO_IMPORTS_EVIDENTLY = """
import os, pathlib, sys

class Finder:
    def find_spec(name, path, target=None):
        if name == "evidently":
            pathlib.Path(__file__).with_name(f"{os.getpid()}.evidently").touch()

sys.meta_path.insert(0, Finder)
"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        expect.set_options(timeout=90_000)
        yield playwright.chromium.launch(executable_path=program("chromium"), args=OFFLINE)


@pytest.fixture
def page(browser):
    """It fails its test on a script error, a pop-up, or a request to another site."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(90_000)
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or faults.append(r.url))
    yield page
    page.close()
    assert faults == []


@pytest.mark.slow
def test_trying_a_trip_answers_as_predict_does_and_stores_nothing(service):
    trips = bodies(simulate_city(80))
    service.http.post("/models/tried/observe", json={"trips": trips}).raise_for_status()
    trip = {"trip_id": "x", "features": trips[0]["features"]}
    tried = service.http.post("/models/tried/try", json=trip).json()
    assert service.client("tried").status()["pending_trips"] == 0
    label = {"trip_id": "x", "mode": "walk"}
    assert service.http.post("/models/tried/label", json=label).status_code == 404
    predicted = service.http.post("/models/tried/predict?explain=true", json=trip).json()
    assert tried == predicted | {"ask": False}

    assert service.http.post("/models/unmade/try", json=trip).status_code == 404
    assert service.http.get("/models").json() == {"models": ["default", "tried"]}
    refused = service.http.post("/try", json={"features": {"age": []}})
    assert (refused.status_code, refused.json()["field"]) == (422, "features.age")

    features = service.http.get("/models/tried/features").json()["features"]
    assert {f["name"] for f in features} == {name for t in trips for name in t["features"]}


def test_only_the_dashboards_own_files_are_served(service):
    script = service.http.get("/static/main.js")
    assert "javascript" in script.headers["Content-Type"]
    again = service.http.get("/static/main.js", headers={"If-None-Match": script.headers["ETag"]})
    assert again.status_code == 304
    assert service.http.get("/static/..%2Fapp.py").status_code == 404
    assert "script-src 'self';" in service.http.get("/").headers["Content-Security-Policy"]
    assert service.http.get("/openapi.json").json()["paths"]["/models/{name}/try"]


@pytest.mark.slow
def test_a_report_needs_an_alarm_whose_trips_are_kept(start):
    service, trips = start(config=WATCHFUL), bodies(simulate_city(300))
    for trip in trips[100:200]:
        del trip["features"]["age"]
    service.http.post("/observe", json={"trips": trips}).raise_for_status()
    eventually(lambda: service.client().status()["drift_alarms"] == 2)
    later, alarm = service.http.get("/drift?type=alarm").json()["events"]
    assert service.http.get("/drift/1/report").status_code == 404
    assert service.http.get("/drift/x/report").json()["field"] == "id"
    service.embedded_redis().xtrim("modeshift:{default}:log", maxlen=200, approximate=False)
    gone = service.http.get(f"/drift/{alarm['id']}/report")
    assert (gone.status_code, "no longer kept" in gone.json()["detail"]) == (410, True)
    report = service.http.get(f"/drift/{later['id']}/report")
    assert "mode (label)" in report.text
    assert "history." not in report.text.partition("</head>")[0]


@pytest.mark.slow
def test_the_dashboard_follows_a_replay_and_shows_users_text_as_text(start, page, tmp_path):
    trips = [
        replace(
            trip,
            mode=MODE if trip.mode == "walk" else trip.mode,
            features={**trip.features, **({"purpose": MODE} if trip.row > 100 else {})},
        )
        for trip in simulate_city(3000)
    ]
    write_csv(trips, survey := tmp_path / "city.csv")
    survey.write_text(survey.read_text().replace("distance_km", f"distance{FEATURE}"))
    service = start(config=WATCHFUL)
    page.goto(service.url)
    expect(page.get_by_text("No labelled trips yet")).to_be_visible()

    options = ["--target", "mode", "--ignore", "traveller,time", "--rate", "50", "--one-by-one"]
    command = [*MODESHIFT, "replay", survey, "--url", service.url, *options]
    with subprocess.Popen(command) as replay:
        try:
            learnt = page.locator("#tile-labels b")
            expect(learnt).not_to_have_text(learnt.inner_text())
            page.get_by_label(FEATURE).fill("0.3")
            expect(page.locator("#alarms")).to_contain_text(f"purpose is {MODE} in 100%")
        finally:
            replay.kill()
    page.get_by_role("button", name="Predict").click()
    expect(page.locator("#answer .verdict b")).to_have_text(MODE)
    expect(page.locator("#answer .reasons")).to_contain_text(f"{MODE}: distance{FEATURE} is 0.3")
    expect(page.locator("#importance")).to_contain_text(FEATURE)
    expect(page.locator("#modes").get_by_text(MODE)).to_be_visible()
    expect(page.locator("#events")).to_contain_text("tree was first fitted")
    expect(page.locator("#retraining-chart")).to_contain_text("tree")
    expect(learnt).to_have_text(f"{service.client().status()['labels_accepted']:,}")

    alarms = page.locator("#scores-chart .subplot.xy2, #scores-chart .overplot .xy2")
    # The oldest alarm is the one about the purpose. A slow run goes on to raise others.
    alarms.locator(".trace").first.locator(".point").last.hover(force=True)
    expect(page.locator("#scores-chart .hovertext")).to_contain_text(MODE)
    assert page.locator("main img, main a[href=x]").count() == 0

    page.set_viewport_size({"width": 360, "height": 740})
    eventually(lambda: page.evaluate("document.documentElement.scrollWidth") <= 360)
    service.kill()
    expect(page.locator("#health")).to_contain_text("does not answer")


@pytest.mark.slow
def test_a_read_key_opens_the_dashboard_and_a_report_that_cannot_reach_it(start, page, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(NOTE_WHO_IMPORTS_EVIDENTLY)
    path = os.pathsep.join(filter(None, (str(tmp_path), os.environ.get("PYTHONPATH"))))
    keys = {"MODESHIFT_READ_KEYS": READ_KEY, "MODESHIFT_APP_KEYS": APP_KEY}
    service = start(config=WATCHFUL, env={**keys, "PYTHONPATH": path})
    client = service.client("north", key=APP_KEY)
    for trip in simulate_city(200):
        broken = {"age": None, FEATURE: MODE} if trip.row > 100 else {FEATURE: "dry"}
        client.predict({**trip.features, "constant": 1, **broken})

    page.goto(service.url)
    page.get_by_label("Read key").fill(APP_KEY)
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("not one of this service's read keys")
    page.get_by_label("Read key").fill(READ_KEY)
    page.keyboard.press("Enter")
    page.get_by_label("Model").select_option("north")
    expect(page.locator("#health")).to_contain_text("age is missing in 100% of trips")

    page.get_by_role("button", name="Full report").click()
    report = page.frame_locator("iframe")
    expect(report.get_by_text("age (given or missing)")).to_be_visible()
    expect(report.get_by_text("a href=x")).to_be_visible()
    assert report.locator("a[href=x], img[src=x]").count() == 0
    assert page.frames[1].evaluate("origin") == "null"

    direct = service.http.get("/models/north/drift/1/report")
    assert direct.status_code == 401
    direct = service.http.get(direct.url, headers={"Authorization": f"Bearer {READ_KEY}"})
    assert direct.headers["Content-Security-Policy"].startswith("sandbox allow-scripts;")
    importers = {int(note.stem) for note in tmp_path.glob("*.evidently")}
    assert importers
    assert service.process.pid not in importers


@pytest.mark.slow
def test_the_api_page_works_with_no_other_site(service, page):
    page.goto(f"{service.url}/docs")
    page.get_by_text("/healthz", exact=True).click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"ok"')


@pytest.mark.slow
def test_the_dashboard_shows_shares_shifts_dropped_trips_and_a_rebuild(start, page):
    service = start(config={**QUICK, "service": {"max_pending": 50}})
    client = service.client()
    for trip in simulate_city(200):
        prediction = client.predict(trip.features, time=trip.time, ask_share=0.4)
        if prediction.ask:
            client.label(prediction.trip_id, MODE if trip.mode == "walk" else trip.mode, wait=True)
    page.goto(service.url)
    shares, status = client.shares(), client.status()
    ends = [f"{shares['shares'][MODE][end]:.1%}" for end in ("low", "high")]
    expect(page.locator("#shares tr", has_text=MODE)).to_contain_text(" to ".join(ends))
    expect(page.locator("#shares-assumption")).to_have_text(shares["assumption"])
    expect(page.locator("#tile-labels")).to_contain_text(f"{status['pending_dropped']} dropped")

    expect(page.locator("#trend-chart .legend")).to_contain_text(MODE)
    expect(page.locator("#events")).to_contain_text("1 Jan 2026")
    expect(page.locator("#scores-chart .xtick").first).to_have_text("1 Jan 2026")
    expect(page.locator("#tile-accuracy b")).to_have_text(
        [f"{status['rolling']['accuracy']:.1%}", f"{status['expected_accuracy']:.1%}"]
    )

    # A real shift takes thousands of labels.
    shift = {"at": 80, "date": "2026-03-09", "trips": 40, "text": f"{FEATURE} is {MODE}"}
    shift |= {"changes": {MODE: 0.25, "drive": -0.25}, "shares": {MODE: 0.4, "drive": 0.6}}
    page.route("**/drift?type=shift", lambda route: route.fulfill(json={"events": [shift]}))
    # A real rebuild of so few labels is over between two refreshes.
    rebuilding = {**status, "rebuild": {"position": 30, "of": 80}}
    page.route("**/status", lambda route: route.fulfill(json=rebuilding))
    expect(page.locator("#health")).to_contain_text("30 of 80 log entries")
    expect(page.locator("#shifts")).to_contain_text(shift["text"])
    expect(page.locator("#shifts")).to_contain_text("Raised on 9 Mar 2026")
    expect(page.locator("#shifts .figure")).to_have_text(["15% → 40%", "85% → 60%"])
    assert page.locator("main img, main a[href=x]").count() == 0


@pytest.mark.slow
def test_the_dashboard_compares_a_challenger(start, page):
    challenger = {"follows": "default", "preset": "paper-hat"}
    service = start(config={"preset": "paper-onb", "models": {"trial": challenger}})
    service.client().observe(bodies(simulate_city(520)))
    page.goto(service.url)
    card = page.locator("#challengers-card")
    expect(card).to_contain_text("520 trips compared")
    (comparison,) = service.client().status()["comparisons"]
    expect(card.locator(".badge")).to_have_text(comparison["verdict"])
    loss = comparison["scores"]["log_loss"]
    for figure in (loss["followed"], loss["challenger"], abs(loss["low"])):
        expect(card.locator("tbody tr").first).to_contain_text(f"{figure:.3f}")
