"""Alarms on predicted trips, so that a broken field shows before any label does."""

import asyncio
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import orjson

from drift.alarms import AlarmSettings
from ensemble.errors import describe
from ensemble.members.retraining.tasks import Failure
from ensemble.monitoring.alarm_text import Finding, Named
from ensemble.monitoring.alarms import AlarmCheck, Window, earlier_window, named_since, record_alarm
from ensemble.monitoring.like_windows import Pair, like_pair
from ensemble.trips.cache import traveller_number
from ensemble.trips.schema import Schema
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.trip import time_of
from service.models.model import ServedModel
from service.store.trips import WINDOWS_KEPT

_POLL_SECONDS = 0.5


async def watch_predictions(model: ServedModel, executor: Executor) -> None:
    """Runs beside the leader. Its place is kept in the ledger, so a snapshot holds both."""
    tested: list[bytes] = []
    times, last_end = np.zeros(0), 0
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        settings = model.spec.alarms
        assert settings is not None
        window = settings.window
        end = (await model.log.counts()).get("predicted", 0) // window * window
        if model.not_ready or end < 2 * window or end == model.engine.ledger.predicted_checked:
            continue
        if end <= last_end:  # The count or the ledger has gone back, as after a failover.
            tested, times, last_end = [], np.zeros(0), 0
        kept = (WINDOWS_KEPT - 1) * window  # The oldest window is already being trimmed.
        for stop in range(max(last_end, end - kept) + window, end + 1, window):
            current = await model.trips.predicted(stop, window)
            latest = [time_of(orjson.loads(trip)) for trip in current]
            times = np.r_[times, np.zeros(window - len(latest)), latest][-kept:]
        pair = like_pair(times, end, window)
        if tested and pair.weights is None:
            # If windows were skipped, the last one that was tested stays the reference: a change
            # that fell between would otherwise go unseen.
            pair, earlier = replace(pair, earlier=range(last_end - window, last_end)), tested
        else:
            earlier = await model.trips.predicted(pair.earlier.stop, len(pair.earlier))
        found: Finding | Failure | None = None
        if (len(earlier), len(current)) == (len(pair.earlier), window):
            named = named_since(model.engine.ledger, "predicted", pair.earlier.start)
            known = model.spec.schema, model.engine.schema.to_plain()
            outcome = executor.submit(_compare, earlier + current, *known, settings, pair, named)
            try:
                found = await asyncio.wrap_future(outcome)
            except Exception as error:
                found = Failure(describe(error))
        async with model.standing_still:
            record_alarm(model.engine.ledger, "predicted", found, pair.later, earlier_window(pair))
            model.engine.ledger.predicted_checked, model.has_news = end, True
        tested, last_end = current if len(current) == window else [], end


def _compare(
    stored: list[bytes],
    declared: SchemaSettings,
    known: dict[str, Any],
    settings: AlarmSettings,
    pair: Pair,
    named: Named,
) -> Finding | None:
    schema = Schema(declared)
    schema.adopt(known)
    trips = [orjson.loads(trip) for trip in stored]
    for trip in trips:
        if schema.encode(trip["features"])[1]:
            schema.grow(trip["features"])
    values = np.array([schema.encode(trip["features"])[0] for trip in trips], dtype=np.float32)
    travellers = np.array([traveller_number(trip.get("traveller")) for trip in trips])
    both = Window(values, np.zeros(len(trips), np.int16), np.ones(len(trips)), travellers)
    return AlarmCheck.of(schema, settings, pair, named).run(both)
