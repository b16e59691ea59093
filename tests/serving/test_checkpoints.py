"""A removal starts from a checkpoint, and still ends in the model that never had those labels."""

import json
from typing import NamedTuple

import pytest
import redis

from ensemble.log import checkpoints
from ensemble.log.checkpoints import Spacing
from ensemble.log.replay import Replay
from modeshift import Ensemble
from modeshift.datasets.city import simulate_city
from service.models import challenger_loop, rebuilder, timing
from service.store.embedded import embedded_redis

from support.environment import eventually
from support.redis_servers import key
from support.services import ThreadService
from support.trips import OFTEN, bodies, opinions, unlabelled

TRIPS = [
    trip | {"traveller_id": f"p{number % 7}"}
    for number, trip in enumerate(bodies(simulate_city(620)))
]
LEARNT, PROBES = TRIPS[:600], [trip | {"traveller_id": None} for trip in TRIPS[600:]]
MEMBERS = [
    {"name": "tree", "learner": "tree", "strategy": OFTEN},
    {"name": "olr", "learner": "online-logistic"},
]
WHOLE = {"ensemble": {"lag": 5, "cache_trips": 200, "members": MEMBERS, "habits": False}}
TRIMMED = WHOLE | {"service": {"log_retention": 200}}


@pytest.fixture
def url(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "_STEP", 50)
    monkeypatch.setattr(timing, "_WORK_PER_SNAPSHOT", 0)
    monkeypatch.setattr(rebuilder, "_SHORTEST_PAUSE", 0)
    with embedded_redis(tmp_path) as url:
        yield url


@pytest.fixture
def applied(monkeypatch):
    """The positions that any replay has gone through."""
    positions, apply = [], Replay._apply

    def noting(replay, entry, row):
        positions.append(entry.position)
        return apply(replay, entry, row)

    monkeypatch.setattr(Replay, "_apply", noting)
    return positions


@pytest.fixture(params=["in process", "served"])
def make(request, url):
    services = []

    def model(config):
        if request.param == "in process":
            return Ensemble(config)
        services.append(ThreadService(url, config))
        return services[-1].client()

    yield model
    for service in services:
        service.stop()


def teach(model, trips):
    if isinstance(model, Ensemble):
        for trip in trips:
            model.learn(**trip)
    else:
        model.observe(trips)
    return model


def settled(model):
    eventually(lambda: model.status().get("rebuild") is None, 30)
    return model


def answers(model):
    """Each traveller's too, whose histories must also be as they would have been."""
    own = [model.predict(**unlabelled(trip) | {"trip_id": None}) for trip in TRIPS[600:607]]
    return opinions(model, PROBES), [each.probabilities for each in own], model.status()["scores"]


@pytest.mark.parametrize("config", [WHOLE, TRIMMED], ids=["whole", "trimmed"])
def test_a_retraction_learns_only_the_end_of_the_log_again(make, applied, config):
    expected = answers(teach(Ensemble(config), LEARNT[:560] + LEARNT[570:]))
    model = teach(make(config), LEARNT)
    applied.clear()
    assert model.retract(first=561, last=570) == {"retracted": 10, "dry_run": False, "exact": True}
    assert answers(settled(model)) == expected
    assert 400 < min(applied) <= 561


def test_erasing_a_visitor_with_no_label_changes_nothing(make, applied):
    model = teach(make(TRIMMED), LEARNT[:20])
    model.predict({"distance_km": 1}, traveller_id="visitor")
    before = answers(teach(model, LEARNT[20:]))
    trips = model.shares()["trips"]
    applied.clear()
    assert model.erase("visitor")
    assert settled(model).shares()["trips"] == trips - 1
    assert answers(model) == before
    assert applied == [601]


@pytest.mark.parametrize(("first_trip", "remembered"), [(520, 598), (20, None)])
def test_an_erasure_reaches_every_checkpoint(url, first_trip, remembered):
    trips, raw = list(LEARNT), redis.from_url(url)
    for at in (first_trip, 580):
        trips[at] = trips[at] | {"traveller_id": "ann", "mode": "hovercraft"}
    with ThreadService(url, TRIMMED) as service:
        client = teach(service.client(), trips)
        eventually(lambda: b"hovercraft" in b"".join(raw.hvals(key("parts"))))
        client.erase("ann")
        scored = settled(client).status()["scores"]["trips"]
        (event,) = [event for event in client.drift(limit=1000) if event["type"] == "rebuild"]
    assert b"hovercraft" not in b"".join(raw.hvals(key("parts")))
    assert "hovercraft" not in str(raw.xrange(key("log")))
    assert (
        (event["exact"], scored) == (True, 598)
        if remembered
        else (scored < 300 and not event["exact"])
    )


def test_the_log_stays_short_while_erasures_keep_coming(url, monkeypatch):
    monkeypatch.setattr(rebuilder, "_SHORTEST_PAUSE", 3600)
    raw, lengths = redis.from_url(url), []
    with ThreadService(url, TRIMMED) as service:
        client = service.client()
        for at in range(0, 600, 20):
            client.observe([trip | {"traveller_id": f"v{at}"} for trip in TRIPS[at : at + 20][:19]])
            client.observe([TRIPS[at + 19] | {"traveller_id": "leaver"}])
            client.erase("leaver")
            eventually(lambda: not service.registry.models["default"].is_rebuilding)
            lengths.append(raw.xlen(key("log")))
    assert 200 < max(lengths) <= 400
    assert lengths[-1] < 400


@pytest.mark.parametrize("cause", ["retraction", "configuration"])
def test_a_rebuild_that_is_stopped_goes_on_from_its_checkpoint(url, applied, monkeypatch, cause):
    config, kept = WHOLE, LEARNT[1:]
    if cause == "configuration":
        config, kept = {"ensemble": WHOLE["ensemble"] | {"lag": 3}}, LEARNT
    expected, step = answers(teach(Ensemble(config), kept))[:2], rebuilder.Rebuilder._step

    async def stuck_halfway(self, replay, last):
        if replay.position >= 300:
            await self._taken_over.wait()
        await step(self, replay, last)

    with ThreadService(url, WHOLE) as service:
        teach(service.client(), LEARNT)
    with monkeypatch.context() as patch:
        patch.setattr(rebuilder.Rebuilder, "_step", stuck_halfway)
        with ThreadService(url, config) as service, redis.from_url(url) as raw:
            if cause == "retraction":
                service.client().retract(first=1, last=1)

            def last_step():
                steps = json.loads(raw.hget(key("snapshot"), "manifest"))["rebuilt"]
                return steps and steps[-1]["position"]

            eventually(lambda: last_step() == 300)
    applied.clear()
    with ThreadService(url, config) as service:
        assert answers(settled(service.client()))[:2] == expected
    assert min(applied) == 301


def test_a_challenger_goes_back_only_to_its_own_checkpoint(url, applied, monkeypatch):
    monkeypatch.setattr(challenger_loop, "TRAIL_SECONDS", 0.05)
    with ThreadService(
        url, WHOLE | {"models": {"twin": WHOLE | {"follows": "default"}}}
    ) as service:
        client, twin = teach(service.client(), LEARNT), service.client("twin")
        eventually(lambda: twin.status()["labels_seen"] == 600)
        applied.clear()
        client.retract(first=591, last=600, wait=True)
        eventually(lambda: twin.status()["labels_seen"] == 590)
        assert twin.status()["scores"] == client.status()["scores"]
    assert min(applied) > 400


class Taken(NamedTuple):
    position: int


@pytest.mark.parametrize("retention", [1000, 30_000, 1_000_000])
def test_checkpoints_stay_few_and_near_and_bound_the_log(retention):
    spacing, kept, position, trimmed = Spacing(retention), [], 0, 0
    while position < 200_000:
        position = spacing.next_after(position)
        assert position - trimmed <= 1.75 * retention + 2000 * (retention > 2000)
        trimmed = spacing.trim_point([each.position for each in kept], position, position)
        kept = [*spacing.thinned(kept, position, trimmed), Taken(position)]
        assert len(kept) <= 12
        assert not trimmed or (kept[0].position == trimmed and position - trimmed >= retention)
        for age in (1000, 5000, 40_000):
            if position - age >= trimmed:
                start = max((c.position for c in kept if c.position <= position - age), default=0)
                assert position - start <= 3 * (age + 1000) + 2000


def test_checkpoints_that_do_not_fit_are_dropped():
    kept = Spacing(10**6).thinned(
        list(map(Taken, range(0, 10**5, 2000))), 10**5, 0, lambda some: len(some) <= 2
    )
    assert len(kept) == 2
