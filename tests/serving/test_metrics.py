import json
import math
import re
import subprocess

import httpx
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from modeshift.datasets.city import simulate_city
from service.store.labels import DELAY_BUCKETS

from support.environment import ROOT, eventually, free_port, program
from support.redis_servers import redis_server
from support.services import ThreadService
from support.trips import QUICK, bodies

DEPLOY = ROOT / "deploy"
WATCHFUL = {**QUICK, "alarms": {"window": 100, "block": 10}}


def scrape(service, path="/metrics"):
    response = service.http.get(path).raise_for_status()
    return [s for family in text_string_to_metric_families(response.text) for s in family.samples]


def values(samples, name, **labels):
    chosen = [sample for sample in samples if sample.name == f"modeshift_{name}"]
    return [sample.value for sample in chosen if labels.items() <= sample.labels.items()]


def trips_that_lose_a_field():
    trips = bodies(simulate_city(300))
    for trip in trips[200:]:
        del trip["features"]["age"]
    return trips


def test_the_metrics_agree_with_the_status(service):
    odd, client = 'a "mode" \\ {x="1"}', service.client("agree")
    trips = bodies(simulate_city(300))
    service.http.post("/models/agree/observe", json={"trips": trips}).raise_for_status()
    trip_id = client.predict(trips[0]["features"]).trip_id
    for labelled in (trip_id, trip_id, trip_id, "never-predicted"):
        service.http.post("/models/agree/label?wait=true", json={"trip_id": labelled, "mode": odd})
    status, samples = client.status(), scrape(service, "/models/agree/metrics")

    assert {sample.labels.get("model") for sample in samples} == {"agree", None}
    assert values(samples, "labels_total") == [301, 2, 1, 0]
    assert values(samples, "learner_lag_labels") == [0]
    assert values(samples, "label_delay_seconds_bucket") == [1] * (len(DELAY_BUCKETS) + 1)
    tree = status["members"][0]
    assert tree["detections"] > 0
    assert values(samples, "detections_total", member="tree") == [0, 0, tree["detections"], 0, 0]
    assert values(samples, "promotions_total", member="tree") == [tree["replacements"]]
    assert values(samples, "member_weight") == [member["weight"] for member in status["members"]]
    assert values(samples, "alarms_total") == [0, 0]
    assert values(samples, "mode_shifts_total") == [0]
    assert values(samples, "expected_accuracy") == [status["expected_accuracy"]]
    walk = status["scores"]["per_mode"]["walk"]
    for figure in ("precision", "recall", "f1"):
        assert values(samples, f"mode_{figure}", mode="walk") == [walk[figure]]
    assert values(samples, "mode_observed_share", mode=odd) == [1 / 301]
    assert values(samples, "recall_gap") == [status["imbalance"]["gap"]]
    assert values(scrape(service), "labels_total", model="agree") == [301, 2, 1, 0]


def test_a_model_is_interim_until_its_new_configuration_has_caught_up(tmp_path):
    with redis_server(tmp_path / "redis") as redis:
        with ThreadService(redis.url) as first:
            trips = bodies(simulate_city(80))
            first.http.post("/observe", json={"trips": trips}).raise_for_status()
            assert values(scrape(first), "interim") == [0]
        changed = {**QUICK, "ensemble": {**QUICK["ensemble"], "lag": 6}}
        with ThreadService(redis.url, changed, hold_fits=True, ready=False) as second:
            eventually(lambda: values(scrape(second), "interim") == [1])
            second.release_fits()
            eventually(lambda: values(scrape(second), "interim") == [0])


def test_callers_cannot_add_series(service):
    def routes_after(word):
        for path in (f"/{word}", f"/models/{word}/metrics", f"/static/{word}"):
            assert service.http.get(path).status_code == 404
        service.http.delete(f"/travellers/{word}")
        service.http.post(f"/{word}", content="refused before any route")
        service.http.get("/metrics")
        timed = [s for s in scrape(service) if s.name == "modeshift_request_seconds_count"]
        return {(sample.labels["route"], sample.labels["status"]) for sample in timed}

    routes = routes_after("first")
    assert {("other", "404"), ("other", "415"), ("/metrics", "404")} <= routes
    assert routes_after("second") == routes


@pytest.mark.slow
def test_counts_outlive_a_restart_and_replicas_do_not_double_them(start, tmp_path):
    def totals(*services):
        samples = [sample for service in services for sample in scrape(service)]
        names = ("labels_total", "alarms_total", "detections_total", "fits_total", "learner")
        return {name: sum(values(samples, name)) for name in names}

    with redis_server(tmp_path / "redis") as redis:
        first = start("--redis", redis.url, config=WATCHFUL)
        first.http.post("/observe", json={"trips": trips_that_lose_a_field()}).raise_for_status()
        eventually(lambda: totals(first)["alarms_total"])
        alone = totals(first)
        assert all(alone.values())
        replica = start("--redis", redis.url, config=WATCHFUL)
        eventually(lambda: replica.client().status()["labels_seen"] == 300)
        assert totals(first, replica) == alone
        first.stop()
        eventually(lambda: totals(replica) == alone)
    samples = scrape(replica)
    assert values(samples, "redis_up") == values(samples, "learner") == [0]
    assert values(samples, "labels_total") == []


@pytest.mark.slow
def test_promtool_passes_the_rules_and_every_alert_has_a_test():
    folder = DEPLOY / "prometheus"
    for check in ("check config --syntax-only prometheus.yml", "test rules alerts_test.yml"):
        subprocess.run([program("promtool"), *check.split()], cwd=folder, check=True)
    alerts = set(re.findall(r"- alert: (\w+)", (folder / "alerts.yml").read_text()))
    assert alerts == set(re.findall(r"alertname: (\w+)", (folder / "alerts_test.yml").read_text()))


def local_prometheus_config(folder, service, key):
    """The shipped configuration, with the service's address and key, and quick scrapes."""
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    (job,) = config["scrape_configs"]
    del job["dns_sd_configs"]
    job["static_configs"] = [{"targets": [service.url.removeprefix("http://")]}]
    (folder / "key").write_text(key)
    job["authorization"]["credentials_file"] = str(folder / "key")
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    return folder / "prometheus.yml"


@pytest.mark.slow
def test_prometheus_scrapes_the_service_and_answers_every_grafana_query(start, tmp_path):
    keys = {"MODESHIFT_READ_KEYS": "r" * 20, "MODESHIFT_ADMIN_KEYS": "a" * 20}
    service, address = start(config=WATCHFUL, env=keys), f"127.0.0.1:{free_port()}"
    service.http.headers["Authorization"] = "Bearer " + "a" * 20
    client, trips = service.client(key="a" * 20), trips_that_lose_a_field()
    board = json.loads((DEPLOY / "grafana/dashboards/modeshift.json").read_text())
    panels = [panel for panel in board["panels"] if panel["type"] != "row"]
    provisioned = (DEPLOY / "grafana/provisioning/datasources/prometheus.yml").read_text()
    (source,) = yaml.safe_load(provisioned)["datasources"]
    assert {panel["datasource"]["uid"] for panel in panels} == {source["uid"]}

    def numbers(query):
        query = query.replace("$model", "default").replace("$__rate_interval", "1m")
        try:
            reply = httpx.get(f"http://{address}/api/v1/query", params={"query": query}, **direct)
        except httpx.ConnectError:
            return []
        assert reply.status_code in (200, 503), reply.text
        found = reply.json()["data"]["result"] if reply.is_success else []
        return [n for series in found if not math.isnan(n := float(series["value"][1]))]

    direct = {"trust_env": False, "timeout": 60}
    command = [
        program("prometheus"),
        f"--config.file={local_prometheus_config(tmp_path, service, 'r' * 20)}",
        f"--storage.tsdb.path={tmp_path / 'tsdb'}",
        f"--web.listen-address={address}",
    ]
    with subprocess.Popen(command) as prometheus:
        try:
            for learnt, trip in enumerate(trips[:2], start=1):
                client.label(client.predict(trip["features"]).trip_id, trip["mode"], wait=True)
                eventually(lambda n=learnt: numbers("sum(modeshift_labels_total)") == [n])
            service.http.post("/observe", json={"trips": trips[2:]}).raise_for_status()
            eventually(lambda: numbers('ALERTS{alertname="ModeshiftDriftAlarm"}'))

            queries = [target["expr"] for panel in panels for target in panel["targets"]]
            alerts = (DEPLOY / "prometheus/alerts.yml").read_text()
            queries += re.findall(r"modeshift_\w+", alerts + json.dumps(board["templating"]))
            assert [query for query in queries if not numbers(query)] == []
        finally:
            prometheus.kill()
