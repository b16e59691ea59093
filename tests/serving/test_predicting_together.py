"""Requests that arrive together share their work, and nothing else."""

import asyncio

import pytest
from redis.exceptions import ConnectionError as RedisDown

from ensemble.host.settings import ServiceSettings
from ensemble.trips.validation import TripValidator
from modeshift.config.loading import load_config
from modeshift.datasets.city import simulate_city
from service.models.batcher import Batcher
from service.models.model import ServedModel
from service.models.predictor import Predictor
from service.models.registry import open_registry
from service.store.connection import open_redis
from service.store.deletion import OpenedKeys
from service.web.schemas import ObserveRequest, TripRequest

from support.trips import bodies, unlabelled


def outcomes(items, fault=ValueError):
    """Each item's result or error, and the batches in which they were handled."""
    batches = []

    async def double(batch):
        batches.append(batch)
        if 13 in batch:
            raise fault
        return [2 * item for item in batch]

    async def together():
        batcher = Batcher(double)
        return await asyncio.gather(*map(batcher, items), return_exceptions=True)

    return asyncio.run(together()), batches


def test_batches_are_bounded_and_in_order():
    results, batches = outcomes(range(100, 250))
    assert results == list(range(200, 500, 2))
    assert [len(batch) for batch in batches] == [64, 64, 22]


def test_only_the_item_at_fault_fails():
    (first, error, last), _ = outcomes([1, 13, 2])
    assert (first, type(error), last) == (2, ValueError, 4)


def test_nothing_is_sent_twice_after_a_fault_in_redis():
    results, batches = outcomes([1, 13], RedisDown)
    assert ([type(result) for result in results], batches) == ([RedisDown] * 2, [[1, 13]])


@pytest.mark.parametrize("with_a_labelled_trip", [False, True])
def test_trips_get_the_answers_that_they_would_get_alone(tmp_path, with_a_labelled_trip):
    trips = bodies(simulate_city(90))
    asked = [{**unlabelled(trip), "trip_id": f"new-{at}"} for at, trip in enumerate(trips[60:])]

    async def compare():
        specs = load_config(preset="paper-wv-online").specs()
        async with open_registry(ServiceSettings(data_dir=tmp_path), specs) as registry:
            predictor, validator = (
                await registry.predictor("default"),
                registry.validator("default"),
            )
            await predictor.observe(await ObserveRequest(trips=trips[:75]).checked(validator))
            await registry.models["default"].until_learnt(75)

            def predict(body):
                validated = TripRequest(**body).checked(validator)
                return predictor.predict(validated, explain=body["trip_id"].endswith("1"))

            refused = [unlabelled(trips[0]) | {"trip_id": trips[0]["trip_id"]}]
            sent = asked + refused * with_a_labelled_trip
            together = await asyncio.gather(*map(predict, sent), return_exceptions=True)
            assert await registry.models["default"].trips.pending() == len(asked)
            assert together[: len(asked)] == [await predict(body) for body in asked]
            assert [error.status for error in together[len(asked) :]] == [
                409
            ] * with_a_labelled_trip
            assert len({str(reply["probabilities"]) for reply in together[: len(asked)]}) > 10

    asyncio.run(compare())


def test_a_slow_batch_holds_up_no_later_one():
    async def compare():
        released = asyncio.Event()

        async def handle(batch):
            if len(batch) > 1:
                await released.wait()
            return batch

        batcher = Batcher(handle)
        slow = asyncio.gather(*map(batcher, [1, 2, 3]))
        await asyncio.sleep(0.01)
        assert await batcher(4) == 4
        released.set()
        assert await slow == [1, 2, 3]

    asyncio.run(asyncio.wait_for(compare(), 30))


@pytest.mark.parametrize("max_backlog", [1000, 3])
def test_labels_that_arrive_together_are_each_logged_once(tmp_path, max_backlog):
    trips = bodies(simulate_city(6))
    sent = [(trip["trip_id"], trip["mode"]) for trip in trips]
    sent[2:2] = [("never-predicted", "walk"), sent[0], (sent[1][0], "hovercraft")]

    async def compare():
        specs = load_config(preset="paper-wv-online").specs()
        # With no learner, the backlog only grows.
        settings = ServiceSettings(data_dir=tmp_path, max_backlog=max_backlog)
        async with open_redis(settings) as client:
            keys = OpenedKeys(client, "default", "")
            model = ServedModel(keys, specs["default"], settings, b"secret")
            model.serve(model.engine)
            validator = TripValidator(model.spec.schema)
            given = [TripRequest(**unlabelled(trip)).checked(validator) for trip in trips]
            await Predictor(model).predict_batch(given)
            labelling = (model.label(*each) for each in sent)
            answers = await asyncio.gather(*labelling, return_exceptions=True)
            logged = [(entry.trip_id, entry.mode) for entry in await model.log.read(0, 100)]
            return [getattr(each, "status", each) for each in answers], logged

    answers, logged = asyncio.run(compare())
    accepted = [each for each, answer in zip(sent, answers, strict=True) if answer == "accepted"]
    assert sorted(logged) == sorted(accepted)
    assert len(dict(logged)) == len(logged) == min(max_backlog, len(trips))
    if max_backlog > len(trips):
        assert answers == ["accepted"] * 2 + [404, "duplicate", 409] + ["accepted"] * 4
        assert logged == accepted
    else:
        assert 429 in answers
