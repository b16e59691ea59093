"""Labels as they really come: few, corrected, retracted and erased."""

import gzip
import subprocess

import pytest
import redis

from modeshift import Ensemble
from modeshift.cli import main
from modeshift.datasets.city import simulate_city
from service.store.embedded import embedded_redis

from support.environment import MODESHIFT, eventually
from support.redis_servers import key
from support.services import Service, ThreadService
from support.trips import QUICK, bodies, opinions, unlabelled

CONFIG = QUICK | {"schema": {"not_trips": ["no trip"]}, "labels": {"shares_by": ["purpose"]}}
TRIPS = bodies(simulate_city(400))
SWAPPED = {"walk": "drive", "drive": "walk"}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with embedded_redis(tmp_path_factory.mktemp("labels")) as url:
        yield url


@pytest.fixture(scope="module")
def service(store):
    with ThreadService(store, CONFIG, max_models=50, max_pending=50) as running:
        yield running


class Model:
    def __init__(self, service, name):
        self.http, self.name, self.client = service.http, name, service.client(name)

    def send(self, route, body, **query):
        return self.http.post(f"/models/{self.name}/{route}", json=body, params=query)

    def post(self, route, body, **query):
        answer = self.send(route, body, **query)
        assert answer.is_success, answer.text
        return answer.json()

    def get(self, route, **query):
        return self.http.get(f"/models/{self.name}/{route}", params=query).raise_for_status().json()

    def label(self, trip_id, mode, **more):
        return self.post("label", {"trip_id": trip_id, "mode": mode, **more}, wait=True)["status"]

    def one_by_one(self, trips, delay=0):
        """Each label comes after `delay` more predictions. Those of None never do."""
        for place, trip in enumerate([*trips, *[None] * delay]):
            if trip is not None:
                self.post("predict", {k: v for k, v in unlabelled(trip).items() if k != "source"})
            if place >= delay and (late := trips[place - delay])["mode"] is not None:
                self.label(late["trip_id"], late["mode"], source=late.get("source"))

    def until_rebuilt(self):
        eventually(lambda: self.get("status")["rebuild"] is None)


@pytest.fixture
def model(service, request):
    return Model(service, f"m{abs(hash(request.node.name))}")


def spoilt(trips):
    return [t | {"mode": SWAPPED.get(t["mode"], t["mode"]), "source": "v2"} for t in trips]


def estimates(shares):
    return {mode: share["estimate"] for mode, share in shares["shares"].items()}


def test_the_oldest_unlabelled_trips_make_room(model):
    for trip in TRIPS[:60]:
        model.post("predict", unlabelled(trip))
    status = model.get("status")
    assert (status["pending_trips"], status["pending_dropped"]) == (50, 10)
    refusal = model.send("label", {"trip_id": TRIPS[9]["trip_id"], "mode": "walk"})
    assert refusal.status_code == 404
    assert "dropped to make room" in refusal.text
    assert "/observe" in refusal.text
    assert model.label(TRIPS[10]["trip_id"], "walk") == "accepted"
    assert model.get("shares")["trips"] == 60


@pytest.mark.parametrize("observed", [False, True])
def test_a_correction_reaches_the_scores_the_shares_and_the_history(service, model, observed):
    right = Model(service, f"right-{observed}")
    trips = [trip | {"traveller_id": "ann", "time": None} for trip in TRIPS[:20]]
    wrong = [*trips[:-1], trips[-1] | {"mode": SWAPPED.get(trips[-1]["mode"], "walk")}]
    for each, given in ((right, trips), (model, wrong)):
        each.post("observe", {"trips": given}) if observed else each.one_by_one(given)
    last = {name: trips[-1][name] for name in ("trip_id", "mode")}
    assert model.send("label", last).status_code == 409
    assert [model.label(**last, correct=True) for _ in range(2)] == ["corrected", "duplicate"]

    ours, theirs = model.get("status"), right.get("status")
    assert (ours["labels_seen"], ours["labels_accepted"], ours["labels_corrected"]) == (20, 20, 1)
    assert ours["rolling"] == theirs["rolling"]
    assert ours["scores"]["confusion"] == theirs["scores"]["confusion"]
    assert ours["scores"]["log_loss"] == pytest.approx(theirs["scores"]["log_loss"])
    assert estimates(model.get("shares")) == pytest.approx(estimates(right.get("shares")))
    # The tree is first fitted after the correction, and reads the history.
    more = [trip | {"traveller_id": "ann", "time": None} for trip in TRIPS[20:40]]
    votes = []
    for each in (model, right):
        each.post("observe", {"trips": more})
        asked = [unlabelled(trip) | {"traveller_id": "ann"} for trip in TRIPS[40:60]]
        answers = [each.post("predict", trip, explain=True) for trip in asked]
        votes.append([answer["members"][0]["probabilities"] for answer in answers])
    assert votes[0] == votes[1]


@pytest.mark.parametrize("delay", [None, 0, 7])
def test_a_retraction_leaves_the_model_that_never_had_those_labels(service, model, delay):
    good = Model(service, f"good-{delay}")
    # Ten travellers, so that later trips saw the bad labels in their histories.
    trips = [t | {"traveller_id": f"p{at % 10}", "time": None} for at, t in enumerate(TRIPS[:150])]
    never = [trip | {"mode": None} for trip in trips[60:100]]
    if delay is None:
        model.post("observe", {"trips": [*trips[:60], *spoilt(trips[60:100]), *trips[100:]]})
        good.post("observe", {"trips": [*trips[:60], *trips[100:]]})
    else:
        model.one_by_one([*trips[:60], *spoilt(trips[60:100]), *trips[100:]], delay)
        good.one_by_one([*trips[:60], *never, *trips[100:]], delay)
    assert opinions(model.client, TRIPS[-9:]) != opinions(good.client, TRIPS[-9:])

    dry = model.post("labels/retract", {"source": "v2", "dry_run": True})
    assert (dry["retracted"], model.get("status")["rebuild"]) == (40, None)
    assert model.post("labels/retract", {"source": "v2"}, wait=True)["retracted"] == 40
    assert model.post("labels/retract", {"source": "v2"})["retracted"] == 0

    model.until_rebuilt()
    for trip in TRIPS[-9:]:
        asked = {"trip_id": "probe", "features": trip["features"], "traveller_id": "p3"}
        assert model.post("predict", asked) == good.post("predict", asked)
    ours, theirs = model.get("status"), good.get("status")
    assert ours["scores"] == theirs["scores"]
    assert (ours["labels_seen"], ours["labels_accepted"], ours["labels_removed"]) == (110, 110, 40)
    assert model.get("shares")["labelled"] == 110


def test_retracted_trips_can_be_sent_again_at_once(model):
    model.post("observe", {"trips": spoilt(TRIPS[:30])})
    ids = [trip["trip_id"] for trip in TRIPS[:10]]
    assert model.post("labels/retract", {"trip_ids": [*ids, "unknown"]})["retracted"] == 10
    assert model.post("labels/retract", {"first": 6, "last": 20})["retracted"] == 10
    model.post("observe", {"trips": TRIPS[:20]})
    model.until_rebuilt()
    expected = Ensemble(CONFIG)
    for trip in [*spoilt(TRIPS[20:30]), *TRIPS[:20]]:
        expected.learn(trip["features"], trip["mode"])
    taken = model.get("status")["scores"]["per_mode"]
    assert {m: taken[m]["trips"] for m in taken} == {
        mode: scores["trips"] for mode, scores in expected.status()["scores"]["per_mode"].items()
    }


@pytest.mark.parametrize(
    "body", [{}, {"source": "a", "trip_ids": ["b"]}, {"first": 3}, {"first": 3, "last": 2}]
)
def test_an_unclear_retraction_is_refused(service, body):
    assert service.http.post("/labels/retract", json=body).status_code == 422


def test_a_retraction_that_is_still_due_frees_its_ids_after_an_import(store, tmp_path):
    url, file = f"{store}?db=1", tmp_path / "log.jsonl"
    with ThreadService(url, CONFIG, role="api") as api:  # No learner, so no rebuild.
        for trip in TRIPS[:2]:
            api.client().predict(**unlabelled(trip))
            api.client().label(trip["trip_id"], trip["mode"])
        api.http.post("/labels/retract", json={"first": 1, "last": 1}).raise_for_status()
        for command, name in (("export", "default"), ("import", "copy")):
            assert main([command, str(file), "--redis", url, "--model", name]) == 0
        again = [Model(api, "copy").send("predict", unlabelled(trip)) for trip in TRIPS[:2]]
    assert [answer.status_code for answer in again] == [200, 409]


def test_a_retraction_of_trimmed_labels_is_a_warm_start_from_the_kept_part(store):
    url, limits = f"{store}?db=2", {"log_retention": 1, "checkpoint_seconds": 0.05}
    config = CONFIG | {"ensemble": QUICK["ensemble"] | {"cache_trips": 130}}
    with ThreadService(url, config, **limits) as running, redis.from_url(url) as stored:
        model = Model(running, "default")
        model.post("observe", {"trips": [*spoilt(TRIPS[:90]), *TRIPS[90:200]]})
        eventually(lambda: stored.xlen(key("log")) == 135)
        answer = model.post("labels/retract", {"source": "v2"}, wait=True)
        assert (answer["retracted"], answer["exact"]) == (25, False)
        status = model.get("status")
        assert (status["labels_seen"], status["labels_accepted"]) == (175, 175)
        assert sum(mode["trips"] for mode in status["scores"]["per_mode"].values()) == 110
        assert [event["exact"] for event in model.get("drift", type="rebuild")["events"]] == [False]
        trimmed = {"trip_id": TRIPS[0]["trip_id"], "mode": "ferry", "correct": True}
        assert model.send("label", trimmed).status_code == 410
        before = opinions(model.client, TRIPS[-9:])
    with ThreadService(url, config, **limits) as running:
        assert opinions(running.client(), TRIPS[-9:]) == before
        assert running.client().observe(TRIPS[200:201])[0].labels_seen == 175


def test_a_trip_can_turn_out_to_be_none_and_the_reverse(model):
    model.one_by_one([*TRIPS[:10], TRIPS[10] | {"mode": "No trip"}])
    assert model.get("status")["labels_seen"] == 10
    assert model.label(TRIPS[10]["trip_id"], "no trip") == "duplicate"
    assert model.label(TRIPS[10]["trip_id"], "ferry", correct=True) == "corrected"
    assert model.label(TRIPS[0]["trip_id"], "no trip", correct=True) == "corrected"
    model.until_rebuilt()
    modes = [trip["mode"] for trip in TRIPS[1:10]] + ["ferry"]
    assert model.get("status")["labels_seen"] == 10
    shares = {mode: share for mode, share in estimates(model.get("shares")).items() if share > 1e-9}
    assert shares == pytest.approx({mode: modes.count(mode) / 10 for mode in modes})


def test_shares_are_split_by_period_and_category(model):
    days = ["2026-03-01", "2026-03-02", "2026-03-08", "2026-04-01"]
    trips = [
        {"features": {"purpose": purpose}, "time": f"{day}T08:00", "mode": mode}
        for day in days
        for purpose, mode in (("Work", "bus"), ("shop", "walk"), (None, "walk"))
    ]
    model.post("observe", {"trips": trips})
    whole = model.get("shares")
    assert (whole["trips"], whole["labelled"], whole["assumption"]) == (12, 12, None)
    margin = 1.959964 * (1 / 3 * 2 / 3 / 11) ** 0.5
    ends = [1 / 3] * 3 + [1 / 3 - margin, 1 / 3 + margin]
    assert list(whole["shares"]["bus"].values()) == pytest.approx(ends)
    weeks = model.get("shares", every="week", until="2026-03-31")["parts"]
    assert [(w["period"], w["trips"]) for w in weeks] == [("2026-02-23", 3), ("2026-03-02", 6)]
    groups = model.get("shares", by="Purpose", since="2026-04-01")["parts"]
    assert {g["group"]: estimates(g)["bus"] for g in groups} == {None: 0, "shop": 0, "work": 1}
    refusal = model.http.get(f"/models/{model.name}/shares", params={"by": "age"})
    assert (refusal.status_code, refusal.json()["field"]) == (422, "by")

    for _ in range(2):
        model.post("predict", {"trip_id": "again", "features": {}})
    later = model.get("shares")
    assert (later["trips"], later["labelled"]) == (13, 12)
    assert "assume" in later["assumption"]


def test_a_share_of_the_trips_is_asked_about(model):
    model.post("observe", {"trips": TRIPS[:100]})
    asks = [model.post("predict", unlabelled(trip), ask_share=0.2)["ask"] for trip in TRIPS[100:]]
    assert 0.14 < sum(asks) / len(asks) < 0.26
    again = [model.post("predict", unlabelled(trip), ask_share=0.2)["ask"] for trip in TRIPS[-30:]]
    assert again == asks[-30:]
    assert model.post("predict", {"features": {}})["ask"]


@pytest.mark.slow
def test_an_erased_traveller_is_in_no_key_no_file_and_no_export(tmp_path):
    secret = "zq-only-hers"
    hers = [
        t | {"trip_id": f"{secret}-{at}", "traveller_id": "ann", "source": secret}
        | {"features": t["features"] | {"purpose": secret, secret: 1.0}}
        for at, t in enumerate(TRIPS[:4])
    ]  # fmt: skip

    def exported():
        file = tmp_path / "export.jsonl.gz"
        subprocess.run([*MODESHIFT, "export", file, "--data-dir", running.data_dir], check=True)
        return gzip.decompress(file.read_bytes())

    def in_files():
        files = [path for path in running.data_dir.rglob("*") if path.is_file()]
        return any(secret.encode() in path.read_bytes() for path in files)

    with Service(tmp_path, config=CONFIG, env={"MODESHIFT_CHECKPOINT_SECONDS": "0.1"}) as running:
        model, redis = Model(running, "default"), running.embedded_redis()
        redis.config_set("rdbcompression", "no")
        model.post("observe", {"trips": [*TRIPS[4:40], hers[0]]})
        model.one_by_one([*hers[1:3], hers[3] | {"mode": None}, *TRIPS[40:80]])
        model.label(hers[1]["trip_id"], SWAPPED.get(hers[1]["mode"], "walk"), correct=True)
        eventually(lambda: secret.encode() in (redis.get("modeshift:{default}:summary") or b""))
        assert in_files()

        assert running.client().erase("ann")
        assert secret.encode() not in exported()
        model.until_rebuilt()
        stored = {name: name + (redis.dump(name) or b"") for name in redis.scan_iter()}
        assert [name for name in stored if secret.encode() in stored[name]] == []
        eventually(lambda: not in_files())
        assert secret.encode() not in exported()
        status = model.get("status")
        assert (status["labels_seen"], status["pending_trips"]) == (76, 0)
        assert model.get("shares")["trips"] == 76
