"""A service that begins as a saved model."""

import shutil

import pytest
import redis

from ensemble.errors import StoreError
from modeshift import Ensemble
from modeshift.cli.serve import _describes_a_model
from modeshift.config.loading import load_config
from service.store.connection import ModelKeys
from service.store.embedded import embedded_redis

from support.saved_models import TRIPS, eventful, feed, own_cache  # noqa: F401
from support.services import ThreadService, begin_as
from support.trips import QUICK


@pytest.fixture
def store(tmp_path):
    with embedded_redis(tmp_path) as url:
        yield url


def carry_on(model, **wait):
    model.label("waiting", "walk", **wait)
    model.label("t2", "ferry", correct=True, **wait)
    answers = feed(model, TRIPS[50:75], **wait)
    odd = {**TRIPS[0].features, next(iter(TRIPS[0].features)): "many"}
    explained = model.predict(odd, explain=True)
    answers.append((explained.reasons, explained.left_out))
    shares = model.shares()["shares"]
    estimates = {mode: round(share["estimate"], 9) for mode, share in shares.items()}
    return answers, estimates, model.status()["labels_seen"]


@pytest.mark.parametrize("cached", [True, False])
def test_it_goes_on_as_the_saved_model_would(store, tmp_path, own_cache, cached):  # noqa: F811
    model = eventful(QUICK, TRIPS[:50])
    model.save(tmp_path / "model")
    if not cached:
        shutil.rmtree(own_cache)
    begin_as(store, tmp_path / "model")
    with redis.Redis.from_url(store) as raw:
        assert raw.exists("modeshift:{default}:snapshot") == cached
        assert not raw.keys("*import*")
        assert raw.ttl("modeshift:{default}:shares") == -1
        assert b'"id ' not in repr(raw.xrange("modeshift:{default}:log")).encode()
    with ThreadService(store, max_backlog=10) as service:
        client = service.client()
        expected = model.status()["expected_accuracy"]
        assert client.status()["expected_accuracy"] == expected
        assert carry_on(client, wait=True) == carry_on(model)
        begin_as(store, tmp_path / "model")
        assert client.status()["labels_accepted"] == model.status()["labels_seen"]
        assert client.erase(TRIPS[0].traveller_id)


@pytest.mark.parametrize("cached", [True, False])
def test_a_saved_trip_that_is_observed_again_gets_its_answer(store, tmp_path, own_cache, cached):  # noqa: F811
    model = eventful(QUICK, TRIPS[:20])
    first = model.predict({"km": 2}, trip_id="diary")
    model.learn({"km": 2}, "walk", trip_id="diary")
    model.save(tmp_path / "model")
    if not cached:
        shutil.rmtree(own_cache)
    begin_as(store, tmp_path / "model")
    with ThreadService(store) as service:
        trip = {"trip_id": "diary", "features": {"km": 2}, "mode": "walk"}
        assert service.client().observe([trip])[0].probabilities == first.probabilities


def test_a_store_that_holds_something_else_is_refused(store, tmp_path):
    eventful(QUICK, TRIPS[:12]).save(tmp_path / "model")
    Ensemble(QUICK).save(tmp_path / "empty")
    begin_as(store, tmp_path / "empty")
    with pytest.raises(StoreError, match="began as another saved model"):
        begin_as(store, tmp_path / "model")
    with redis.Redis.from_url(store) as raw:
        raw.flushall()
    with ThreadService(store) as service:
        feed(service.client(), TRIPS[:1], wait=True)
    with pytest.raises(StoreError, match="already has trips"):
        begin_as(store, tmp_path / "model")


def test_an_import_that_is_cut_off_leaves_only_keys_that_expire(store, tmp_path, monkeypatch):
    model = eventful(QUICK, TRIPS[:12])
    model.save(tmp_path / "model")
    run = ModelKeys.run
    with monkeypatch.context() as patch:
        patch.setattr(
            ModelKeys,
            "run",
            lambda k, name, *a: 1 / 0 if name in ("adopt", "unstage") else run(k, name, *a),
        )
        with pytest.raises(ZeroDivisionError):
            begin_as(store, tmp_path / "model")
    with redis.Redis.from_url(store) as raw:
        left = raw.keys("modeshift:{*")
        assert left
        assert all(b":import:" in key and raw.ttl(key) > 0 for key in left)
    begin_as(store, tmp_path / "model")
    with ThreadService(store) as service:
        assert service.client().shares()["trips"] == model.shares()["trips"]


def test_an_import_whose_answer_comes_too_late_counts_once(store, tmp_path, monkeypatch):
    eventful(QUICK, TRIPS[:12]).save(tmp_path / "model")
    run, faults = ModelKeys.run, [redis.ResponseError("BUSY"), redis.TimeoutError()]

    async def late(keys, script, *arguments):
        answer = await run(keys, script, *arguments)
        if script == "adopt" and faults:
            raise faults.pop()
        return answer

    monkeypatch.setattr(ModelKeys, "run", late)
    begin_as(store, tmp_path / "model")
    with redis.Redis.from_url(store) as raw:
        assert raw.xlen("modeshift:{default}:log") == 13
        assert raw.exists("modeshift:{default}:snapshot")


def test_only_a_models_own_tables_replace_the_saved_configuration():
    assert not _describes_a_model(load_config({"service": {"port": 1}}, ensemble={}))
    assert _describes_a_model(load_config(preset="default"))
    assert _describes_a_model(load_config({"schema": {"max_modes": 5}}))


@pytest.mark.slow
def test_serve_from_survives_a_kill_without_doubling(start, tmp_path):
    model = eventful(QUICK, TRIPS[:50])
    model.save(tmp_path / "model")
    for trips in (TRIPS[50:60], TRIPS[60:70]):
        service = start("--from", tmp_path / "model", config={})
        assert feed(service.client(), trips, wait=True) == feed(model, trips)
        service.kill()
