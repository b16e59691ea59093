"""Corrections, retractions, erasures and shares by `Client`, `Ensemble` and `modeshift retract`."""

import io
import pickle
import zlib
from dataclasses import replace
from datetime import date

import httpx
import pytest

from ensemble.log.rebuild import Rebuild
from modeshift import Client, Ensemble, ServiceError, TripError
from modeshift.cli import main
from modeshift.datasets.city import simulate_city
from service.store.embedded import embedded_redis

from support.environment import eventually
from support.services import ThreadService
from support.trips import OFTEN, QUICK, bodies, opinions, unlabelled

BAYES = {"name": "bayes", "learner": "online-naive-bayes"}
TREE = {"name": "tree", "learner": "tree", "strategy": OFTEN}
CONFIG = QUICK | {
    "ensemble": {"lag": 5, "members": [TREE, BAYES]},
    "schema": {"not_trips": ["no trip"]},
    "labels": {"shares_by": ["purpose"], "ask_share": 0.5},
}
TRIPS = [
    trip | {"traveller_id": f"p{at % 7}", "time": 1.77e9 + 3600 * at}
    for at, trip in enumerate(bodies(simulate_city(300)))
]
SHORT_LOG = {
    "ensemble": {"members": [BAYES], "cache_trips": 100},
    "service": {"log_retention": 100},
}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with (
        embedded_redis(tmp_path_factory.mktemp("labels")) as store,
        ThreadService(store, CONFIG) as running,
    ):
        yield running


def flat(part, path=""):
    if not isinstance(part, dict | list):
        return {path: part}
    items = part.items() if isinstance(part, dict) else enumerate(part)
    return {
        key: value for name, inner in items for key, value in flat(inner, f"{path}/{name}").items()
    }


class Both:
    """Makes each call on the service and in this process, and compares the answers."""

    def __init__(self, client):
        self.client, self.model, self.has_erased = client, Ensemble(CONFIG), False

    def predict(self, trip, **options):
        ours = self.model.predict(**unlabelled(trip), **options)
        assert ours == self.client.predict(**unlabelled(trip), **options)
        return ours

    def label(self, trip, mode=None, **options):
        self.model.label(trip["trip_id"], mode or trip["mode"], **options)
        return self.client.label(trip["trip_id"], mode or trip["mode"], wait=True, **options)

    def learn(self, trips):
        for trip in trips:
            self.model.learn(**trip)
        assert not any(prediction.ask for prediction in self.client.observe(trips))

    def retract(self, **labels):
        ours = self.model.retract(**labels)
        assert ours == self.client.retract(**labels, wait=True)
        return ours["retracted"]

    def erase(self, traveller_id):
        ours = self.model.erase(traveller_id)
        assert ours == self.client.erase(traveller_id)
        self.has_erased = True
        self.agree()
        return ours

    def agree(self):
        eventually(lambda: self.client.status()["rebuild"] is None)
        for trip in TRIPS[-7:]:
            self.predict(trip)
        ours, theirs = self.model.status(), self.client.status()
        for name in ("labels_seen", "modes", "scores", "rolling"):
            assert ours[name] == theirs[name]
        for query in ({}, {"every": "week", "by": "purpose", "since": date(2026, 2, 4)}):
            ours, theirs = (flat(each.shares(**query)) for each in (self.model, self.client))
            if self.has_erased:  # Someone who returns gets a new pseudonym from the service alone.
                ours, theirs = (
                    {
                        name: its
                        for name, its in each.items()
                        if name.endswith(("estimate", "trips"))
                    }
                    for each in (ours, theirs)
                )
            assert ours == pytest.approx(theirs, abs=1e-6)


@pytest.mark.slow
def test_the_same_calls_get_the_same_answers_in_process_and_over_http(service):
    both = Both(service.client("both"))
    both.learn([*TRIPS[:40], *(t | {"mode": "ferry", "source": "v2"} for t in TRIPS[40:50])])
    both.learn([TRIPS[0], TRIPS[50] | {"mode": "No trip"}])
    asks = []
    for at in range(60, 200):
        asks.append(both.predict(TRIPS[at], ask_share=0.3 if at % 2 else None).ask)
        if at >= 69 and at % 8:
            both.label(TRIPS[at - 9], source="v2" if 100 < at < 110 else None)
    assert 0.25 < sum(asks) / len(asks) < 0.55
    both.agree()

    for trip, mode in ((TRIPS[5], "ferry"), (TRIPS[180], "ferry"), (TRIPS[180], "tram")):
        assert both.label(trip, mode, correct=True) == "corrected"
    assert both.label(TRIPS[180], "Tram", correct=True) == "duplicate"
    both.agree()

    assert both.retract(source="v2", dry_run=True) == both.retract(source="v2") == 18
    both.agree()
    both.label(TRIPS[195])
    both.learn([*TRIPS[40:45], TRIPS[196]])
    for trip, mode in ((TRIPS[50], "walk"), (TRIPS[181], "no trip")):
        assert both.label(trip, mode, correct=True) == "corrected"
        both.agree()

    # The second erasure finds only the trip that `agree` has predicted since.
    assert [both.erase(name) for name in ("p3", "p3", "nobody")] == [True, True, False]
    assert both.retract(trip_ids=[TRIPS[180]["trip_id"], "unknown"]) == 1
    assert both.retract(first=1, last=7) == 6
    both.agree()


def test_a_retraction_in_process_leaves_the_model_that_never_had_those_labels():
    spoilt, good = Ensemble(CONFIG), Ensemble(CONFIG)
    for at, trip in enumerate(TRIPS[:60]):
        if 20 <= at < 30:
            spoilt.learn(**trip | {"mode": "ferry", "source": "v2"})
        else:
            spoilt.learn(**trip), good.learn(**trip)
    assert opinions(spoilt, TRIPS[-5:]) != opinions(good, TRIPS[-5:])
    assert spoilt.retract(source="v2") == {"retracted": 10, "dry_run": False, "exact": True}
    assert opinions(spoilt, TRIPS[-5:]) == opinions(good, TRIPS[-5:])


def test_an_interrupted_retraction_changes_nothing(monkeypatch):
    model = Ensemble(SHORT_LOG)
    for trip in TRIPS[:10]:
        model.learn(**trip)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Rebuild, "_step", interrupt)
        with pytest.raises(KeyboardInterrupt):
            model.retract(first=1, last=4)
    assert model.status()["labels_seen"] == 10
    assert model.retract(first=1, last=4)["retracted"] == 4


def test_an_erased_traveller_is_nowhere_in_the_ensemble():
    secret, model = "zq-only-hers", Ensemble(CONFIG)

    def is_held():
        blocks = [zlib.decompress(block.packed) for block in model._state.log._blocks]
        return any(secret.encode() in part for part in (pickle.dumps(model), *blocks))

    hers = {"features": {"purpose": secret}, "traveller_id": secret}
    model.learn(**hers, mode=secret, trip_id=secret, source=secret)
    for trip in TRIPS[:130]:
        model.learn(**trip)
    model.predict(**hers)
    assert is_held()
    assert model.erase(secret)
    assert (model.status()["labels_seen"], model.shares()["trips"]) == (130, 130)
    assert not is_held()


def test_the_log_in_process_is_bounded_and_says_when_it_was_trimmed():
    model = Ensemble(SHORT_LOG)
    for trip in TRIPS:
        model.learn(**trip)
    kept = model.retract(first=1, last=300, dry_run=True)
    assert (kept["retracted"], kept["exact"]) == (300 - 128, False)
    with pytest.raises(TripError, match="trimmed from the log"):
        model.label(TRIPS[0]["trip_id"], "ferry", correct=True)

    assert model.retract(first=291, last=300) == {"retracted": 10, "dry_run": False, "exact": True}
    assert model.status()["scores"]["trips"] == 290
    assert (
        model.retract(first=1, last=130)["retracted"] == 2
    )  # It must forget the trimmed ones too.
    assert model.status()["scores"]["trips"] == 290 - 130
    model.learn(**TRIPS[-1])
    model.label(TRIPS[-1]["trip_id"], "ferry", correct=True)
    assert model.status()["scores"]["per_mode"]["ferry"]["trips"] == 1


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda model: model.label("a", "walk"), "trip_id"),
        (lambda model: model.label("b", "walk", correct=True), "trip_id"),
        (lambda model: model.predict({}, trip_id="a"), "trip_id"),
        (lambda model: model.predict({}, trip_id=""), "trip_id"),
        (lambda model: model.predict({}, ask_share=0), "ask_share"),
        (lambda model: model.learn({}, "bus", trip_id="a"), "mode"),
        (lambda model: model.learn({}, "bus", source="x" * 201), "source"),
        (lambda model: model.retract(trip_ids="a"), "trip_ids"),
        (lambda model: model.retract(first="1", last=2), "first"),
        (lambda model: model.shares(since="March"), "since"),
        (lambda model: model.shares(by="age"), "by"),
    ],
)
def test_a_wrong_call_names_its_argument_and_changes_nothing(call, field):
    model = Ensemble(SHORT_LOG)
    model.learn({"km": 1}, "walk", trip_id="a")
    before = model.status(), model.shares()
    with pytest.raises(TripError) as refusal:
        call(model)
    assert refusal.value.field == field
    assert (model.status(), model.shares()) == before


def test_a_made_id_passes_over_the_given_ones():
    model = Ensemble(SHORT_LOG)
    given = model.predict({"km": 1}, trip_id=1)
    assert model.predict({"km": 1}) == replace(given, trip_id="2")


@pytest.mark.parametrize(
    ("fault", "dry_run", "is_repeated"),
    [
        (httpx.ConnectError("refused"), False, True),
        (httpx.ReadTimeout("no answer"), False, False),
        (httpx.ReadTimeout("no answer"), True, True),
    ],
)
def test_a_retraction_that_may_have_arrived_is_not_sent_again(fault, dry_run, is_repeated):
    sent = []

    def answer(request):
        sent.append(request)
        if len(sent) == 1:
            raise fault
        return httpx.Response(200, json={"retracted": 3})

    with Client() as client:
        client._http._transport = httpx.MockTransport(answer)
        if is_repeated:
            assert client.retract(source="v2", dry_run=dry_run)["retracted"] == 3
        else:
            with pytest.raises(ServiceError, match="may have been retracted"):
                client.retract(source="v2")
    assert len(sent) == 1 + is_repeated


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_command_acts_only_with_consent(service, capsys, monkeypatch):
    client = service.client("command")
    client.observe([*TRIPS[:20], *(trip | {"source": "v2"} for trip in TRIPS[20:30])])

    def retract(*arguments, stdin=None):
        monkeypatch.setattr("sys.stdin", stdin or io.StringIO("y\n"))
        code = main(["retract", "--url", service.url, "--model", "command", *arguments])
        return code, "".join(capsys.readouterr()), client.status()["labels_seen"]

    code, said, left = retract("--source", "v2")
    assert (code, left) == (2, 30)
    assert "would take back 10 labels from model 'command'" in said
    assert "add --yes" in said
    assert retract("--source", "v2", "--dry-run", stdin=Terminal("y\n"))[::2] == (0, 30)
    assert retract("--source", "v2", stdin=Terminal("\n"))[::2] == (0, 30)
    assert retract("--source", "v2", stdin=Terminal("y\n"))[::2] == (0, 20)
    assert "No label in the log matches" in retract("--source", "v2", "--yes")[1]
    assert retract("--first", "1", "--last", "5", "--yes")[::2] == (0, 15)
    assert retract(TRIPS[10]["trip_id"], TRIPS[11]["trip_id"], "--yes")[::2] == (0, 13)
    for unclear in ([], ["--first", "3"], ["t1", "--source", "v2"]):
        assert retract(*unclear, "--yes")[::2] == (2, 13)
