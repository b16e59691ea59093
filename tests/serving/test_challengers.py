"""A challenger learns another model's log, answers nobody, and is compared with it fairly."""

import pickle
import shutil
import signal

import numpy as np
import pytest
import redis

from ensemble.errors import ConfigError
from ensemble.log.challenger import ChallengerReplay
from ensemble.scores.comparison import PairedAnswers
from modeshift import ServiceError
from modeshift.config.loading import load_config
from modeshift.datasets.city import simulate_city
from service.models import challenger_loop
from service.store.embedded import embedded_redis

from support.environment import eventually, write_config
from support.redis_servers import key, redis_cluster
from support.services import ThreadService
from support.trips import OFTEN, bodies, unlabelled

TRIPS = bodies(simulate_city(600))
MEMBERS = [
    {"name": "tree", "learner": "tree", "strategy": OFTEN},
    {"name": "bayes", "learner": "online-naive-bayes"},
]
ALONE = {"ensemble": {"lag": 5, "members": MEMBERS}}
TWINS = {**ALONE, "models": {"twin": {**ALONE, "follows": "default"}}}
BAYES = {"preset": "paper-onb"}


@pytest.fixture
def url(tmp_path, monkeypatch):
    monkeypatch.setattr(challenger_loop, "TRAIL_SECONDS", 0.05)
    with embedded_redis(tmp_path) as url:
        yield url


def predict(client, trips):
    client.predict_batch(map(unlabelled, trips))


def label(client, trips):
    for trip in trips:
        client.label(trip["trip_id"], trip["mode"], wait=trip is trips[-1])


def label_late(client, trips):
    """Each ten trips are labelled after the next ten have been predicted."""
    predict(client, trips[:10])
    for start in range(0, len(trips), 10):
        predict(client, trips[start + 10 : start + 20])
        label(client, trips[start : start + 10])


def caught_up(client):
    def comparison():
        status = client.status()
        (found,) = status["comparisons"]
        return not status["rebuild"] and found["position"] == status["log_position"] and found

    return eventually(comparison)


def assert_level(client, trips):
    comparison, own = caught_up(client), client.status()["scores"]
    assert comparison["trips"] + (left_out := comparison["trips_left_out"]) == trips
    assert left_out <= 20  # A batch or two may have met a late fit.
    for name, score in comparison["scores"].items():
        assert score["difference"] == pytest.approx(0, abs=1e-6)
        assert left_out or score["followed"] == pytest.approx(own[name], abs=1e-5)


def test_a_twin_is_level_under_late_labels_a_restart_a_correction_and_an_erasure(url):
    with ThreadService(url, ALONE) as service:
        service.client().observe(TRIPS[:30])
        label_late(service.client(), TRIPS[30:70])
        predict(service.client(), TRIPS[70:80])
    store = redis.from_url(url)
    with ThreadService(url, TWINS, checkpoint_seconds=0.01) as service:
        client = service.client()
        assert_level(client, 70)
        label_late(client, TRIPS[80:120])
        assert_level(client, 110)
        eventually(lambda: store.hlen(key("challenger:twin:votes")) == 10)
    with ThreadService(url, TWINS, checkpoint_seconds=0.01) as service:
        client = service.client()
        label(client, TRIPS[70:80])
        client.label(TRIPS[100]["trip_id"], "ferry", correct=True, wait=True)
        assert_level(client, 120)
        assert service.client("twin").status()["comparisons"] == client.status()["comparisons"]

        def is_in_snapshot():
            return b"ferry" in b"".join(store.hvals(key("challenger:twin:parts")))

        eventually(is_in_snapshot)
        assert client.erase(TRIPS[100]["traveller_id"])
        removed = eventually(lambda: client.status()["labels_removed"])
        assert not is_in_snapshot()
        comparison = caught_up(client)
        assert service.client("twin").status()["labels_seen"] == 120 - removed
        assert comparison["trips"] + comparison["trips_left_out"] == 120 - removed
        assert comparison["scores"]["log_loss"]["difference"] == pytest.approx(0, abs=1e-6)
        assert not store.exists(key("challenger:twin:log"))
    store.close()


def test_a_challenger_answers_nobody_and_its_failure_harms_nobody(url, monkeypatch):
    monkeypatch.setattr(ChallengerReplay, "_compared", lambda *_: 1 / 0)
    with ThreadService(url, TWINS) as service:
        trip = {"features": {"km": 1}}
        requests = {
            "predict": trip,
            "label": {"trip_id": "1", "mode": "walk"},
            "observe": {"trips": [trip | {"mode": "walk"}]},
        }
        for route, body in requests.items():
            refused = service.http.post(f"/models/twin/{route}", json=body)
            assert (refused.status_code, "challenger" in refused.json()["detail"]) == (409, True)
        with pytest.raises(ServiceError, match="out of the configuration"):
            service.client("twin").delete_model()
        service.client().observe(TRIPS[:5])
        eventually(lambda: "ZeroDivisionError" in service.client("twin").status()["state"])
        assert service.client().observe(TRIPS[5:6])[0].labels_seen == 5
        assert service.http.get("/readyz").is_success
    with ThreadService(url, ALONE) as service, redis.from_url(url) as store:
        service.client("twin").delete_model()
        assert store.keys("*challenger*") == []


def test_trips_that_met_a_late_fit_do_not_favour_the_challenger(url):
    with ThreadService(url, TWINS, hold_fits=True) as service:
        client, trips = service.client(), iter(TRIPS)
        model = service.registry.models["default"]
        while not model.engine.scheduler.is_overdue:
            predict(client, [trip := next(trips)])
            client.label(trip["trip_id"], trip["mode"])
            eventually(lambda: model.engine.ledger.position == client.status()["log_position"])
        stalled = [next(trips) for _ in range(10)]
        predict(client, stalled)
        service.release_fits()
        label(client, stalled)
        client.observe([next(trips) for _ in range(10)])
        assert caught_up(client)["trips_left_out"] == 10
        assert_level(client, client.status()["labels_seen"])


def test_on_a_trimmed_log_only_new_trips_are_compared(url):
    with ThreadService(url, BAYES) as service:
        service.client().observe(TRIPS[:60])
    with redis.from_url(url) as store:
        store.xtrim(key("log"), minid="31-0", approximate=False)
    config = {**BAYES, "models": {"twin": {**BAYES, "follows": "default"}}}
    with ThreadService(url, config) as service:
        assert caught_up(service.client())["trips"] == 0
        label_late(service.client(), TRIPS[60:80])
        comparison = caught_up(service.client())
        assert (comparison["trips"], comparison["whole_log"]) == (20, False)


def test_a_trip_that_the_challenger_has_passed_is_left_out(url):
    with ThreadService(url, TWINS) as service:
        client = service.client()
        client.observe(TRIPS[:10])
        model = service.registry.models["default"]
        stale = pickle.loads(pickle.dumps(model.engine))
        client.observe(TRIPS[10:20])
        caught_up(client)
        model.serve = lambda engine: None  # As a replica that is far behind.
        model.engine = stale
        assert client.predict(**unlabelled(TRIPS[20])).labels_seen == 10
        del model.serve
        label(client, TRIPS[20:21])
        comparison = caught_up(client)
        assert (comparison["trips"], comparison["trips_left_out"]) == (20, 1)


@pytest.mark.parametrize(
    ("models", "words"),
    [
        ({"a": {"follows": "defualt"}}, "no model 'defualt' is declared"),
        ({"a": {"follows": "a"}}, "itself a challenger"),
        ({"a": {"follows": "b"}, "b": {"follows": "a"}}, "itself a challenger"),
        ({"a": {"follows": "b"}, "b": {"follows": "default"}}, "itself a challenger"),
        ({"a": {"follows": "default", "labels": {"ask_share": 0.5}}}, "leave this table out"),
    ],
)
def test_what_cannot_be_followed_is_refused(models, words):
    with pytest.raises(ConfigError, match=words):
        load_config({"models": models})


def compare(said, weights):
    """The followed model gives every trip's mode 0.5, and the challenger what is `said`."""
    answers = PairedAnswers()
    for position, (chance, weight) in enumerate(zip(said, weights, strict=True)):
        both = [{"mode": "a", "probabilities": {"a": p}} for p in (0.5, chance)]
        answers.add(position, "a", weight, *both)
    return answers.summary()


def test_the_interval_allows_for_runs_of_like_trips_and_for_weights():
    random, ones = np.random.default_rng(0), np.ones(1000)
    in_runs = np.repeat(0.5 * np.exp(random.normal(0, 0.2, 20)), 50)
    mixed = random.permutation(in_runs)

    def width(*arguments):
        loss = compare(*arguments)["scores"]["log_loss"]
        return loss["high"] - loss["low"]

    assert width(in_runs, ones) > 4 * width(mixed, ones)
    assert width(mixed, np.where(random.random(1000) < 0.05, 100, 1)) > 2 * width(mixed, ones)
    verdicts = [compare(said, ones)["verdict"] for said in (mixed * 1.1, mixed / 1.1, in_runs)]
    assert verdicts == ["better", "worse", "no clear difference"]
    assert compare(mixed[:499] * 1.1, ones[:499])["verdict"] == "too few trips"


@pytest.mark.slow
def test_a_challenger_runs_on_a_cluster(tmp_path, monkeypatch):
    monkeypatch.setattr(challenger_loop, "TRAIL_SECONDS", 0.05)
    with redis_cluster(tmp_path) as nodes, ThreadService(nodes[0].url, TWINS) as service:
        label_late(service.client(), TRIPS[:30])
        assert_level(service.client(), 30)


@pytest.mark.slow
def test_a_challenger_starts_and_changes_at_sighup_and_survives_a_kill(start, tmp_path):
    alone = {**BAYES, "service": {"checkpoint_seconds": 0.1}}

    def against(preset):
        return {**alone, "models": {"new": {"preset": preset, "follows": "default"}}}

    def reconfigure(preset):
        path = service.process.args[service.process.args.index("--config") + 1]
        shutil.copy(write_config(tmp_path, against(preset)), path)
        reread = service.log.read_text().count("read again")
        service.process.send_signal(signal.SIGHUP)
        eventually(lambda: service.log.read_text().count("read again") > reread)

    service = start(config=alone)
    service.client().observe(TRIPS[:40])
    reconfigure("paper-hat")
    assert abs(caught_up(service.client())["scores"]["log_loss"]["difference"]) > 1e-3
    reconfigure("paper-onb")
    predict(service.client(), TRIPS[40:50])
    label_late(service.client(), TRIPS[50:70])
    assert_level(service.client(), 60)
    service.kill()
    service = start(config=against("paper-onb"))
    label(service.client(), TRIPS[40:50])
    assert_level(service.client(), 70)
