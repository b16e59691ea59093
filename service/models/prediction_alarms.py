"""Alarms on predicted trips, so that a broken field shows before any label does."""

import asyncio
from concurrent.futures import Executor
from typing import Any

import numpy as np
import orjson

from drift.alarms import AlarmSettings
from ensemble.errors import describe
from ensemble.members.retraining.tasks import Failure
from ensemble.monitoring.alarms import AlarmCheck, Moved
from ensemble.trips.schema import Schema
from ensemble.trips.settings import SchemaSettings
from service.models.model import ServedModel

_POLL_SECONDS = 0.5


async def watch_predictions(model: ServedModel, executor: Executor) -> None:
    """Runs beside the leader. Its place is kept in the ledger, so a snapshot holds both."""
    reference: list[bytes] = []
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        settings = model.spec.alarms
        assert settings is not None
        window = settings.window
        end = (await model.log.counts()).get("predicted", 0) // window * window
        if model.not_ready or end < 2 * window or end == model.engine.ledger.predicted_checked:
            continue
        # If windows were skipped, the last one that was tested stays the reference: a change
        # that fell between would otherwise go unseen.
        reference = reference or await model.trips.predicted(end - window, window)
        current = await model.trips.predicted(end, window)
        moved: Moved | Failure = []
        if len(reference) == len(current) == window:
            known = model.spec.schema, model.engine.schema.to_plain()
            outcome = executor.submit(_compare, reference + current, *known, settings)
            try:
                moved = await asyncio.wrap_future(outcome)
            except Exception as error:
                moved = Failure(describe(error))
        async with model.standing_still:
            model.engine.record_prediction_check(moved, window, end)
            model.has_news = True
        reference = current if len(current) == window else []


def _compare(
    trips: list[bytes], declared: SchemaSettings, known: dict[str, Any], settings: AlarmSettings
) -> Moved:
    schema = Schema(declared)
    schema.adopt(known)
    features = [orjson.loads(trip)["features"] for trip in trips]
    for each in features:
        if schema.encode(each)[1]:
            schema.grow(each)
    values = np.array([schema.encode(each)[0] for each in features], dtype=np.float32)
    return AlarmCheck.of(schema, settings, 0, len(trips)).run(values, None)
