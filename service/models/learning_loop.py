"""The loop that learns a model's log, for as long as this process holds the lease."""

import asyncio
import logging
import time
from concurrent.futures import Executor
from contextlib import suppress

import orjson

from ensemble.engine import Engine
from ensemble.log.entries import Entry, apply
from service.models.model import ServedModel
from service.models.prediction_alarms import watch_predictions
from service.models.rebuilder import Rebuilder
from service.models.recovery import recover
from service.models.successor import Successor
from service.models.turns import TURN_SECONDS, in_turns, run_until_one_ends, until_done
from service.store.connection import REDIS_FAULTS
from service.store.lease import Lease, LeaseLost
from service.store.snapshots import Snapshot
from service.store.trips import confidence_argument

logger = logging.getLogger(__name__)

_BLOCK = 1000
_IDLE_MS = 200
# A block costs a call of each fitted model and a synced write, so a busy learner lets one gather.
_SMALL_BLOCK, _GATHERING_SECONDS = 100, 0.04
# Snapshots take at most one part in this many of the learner's time.
_WORK_PER_SNAPSHOT = 20
_REPLICA_SECONDS, _WORK_PER_SNAPSHOT_FOR_REPLICAS = 0.5, 2
# A snapshot that fails counts as one that took this long, which spaces out the attempts.
_FAILED_SNAPSHOT_SECONDS = 3.0
_ABANDONED_BATCH_SECONDS = 2.0
_NEW_CONFIGURATION = "the snapshot was made for another configuration"


class LearningLoop:
    def __init__(self, model: ServedModel, lease: Lease, executor: Executor) -> None:
        self._model = model
        self._lease = lease
        self._executor = executor
        self._rebuilder = Rebuilder(model, lease, executor)
        self._successor = Successor(model, lease, executor)
        self._cause = _NEW_CONFIGURATION
        self._stopping = asyncio.Event()
        self._published_position = 0
        self._published_at = time.monotonic()
        self._publishing_took = 0.0
        self._asked_for_replicas_at = 0.0

    def stop(self) -> None:
        """Ask `run` to publish what it has learnt, give up the lease and return."""
        self._stopping.set()

    async def run(self) -> None:
        """Raises `LeaseLost`, or a Redis error, as soon as the lease is in doubt."""
        watching = watch_predictions(self._model, self._executor)
        beside = self._finish_batches(), self._rebuilder.run(), self._successor.run()
        try:
            await run_until_one_ends(self._learn(), self._keep_lease(), watching, *beside)
        finally:
            # After a failure too: its cause may lie with this machine, and spare a standby.
            with suppress(LeaseLost, *REDIS_FAULTS):
                await self._lease.release()

    async def _keep_lease(self) -> None:
        while True:
            await asyncio.sleep(self._model.settings.lease_seconds / 5)
            await self._lease.renew()

    async def _finish_batches(self) -> None:
        """Their senders may have been killed."""
        while True:
            await asyncio.sleep(_ABANDONED_BATCH_SECONDS)
            await self._model.keys.finish_batch()

    async def _learn(self) -> None:
        model = self._model
        await model.keys.finish_batch()
        backlog_ends = (await model.log.counts())["accepted"]
        recovery = await recover(model, self._lease, self._executor, backlog_ends)
        engine, model.made_for = recovery.engine, recovery.made_for
        if model.is_interim and recovery.reason:
            self._cause = recovery.reason
        self._published_position = engine.ledger.position if recovery.is_stored else 0
        if not recovery.is_stored and model.is_interim:
            await self._publish(engine)  # Replicas are waiting for it.
        entries: list[Entry] = []
        while await self._settle(engine):
            position = engine.ledger.position
            rebuilding = recovery.finish_if_due()
            # A replica that takes over goes on with its newer copy until this one has caught up.
            is_taught = position >= recovery.taught_at
            if is_taught and (not model.is_loaded or position >= min(model.position, backlog_ends)):
                model.serve(engine)
            if rebuilding and not model.is_loaded:
                model.not_ready = recovery.progress()
            elif position >= backlog_ends:
                model.not_ready = None
            if not rebuilding and await self._snapshot_is_due(engine):
                await self._publish(engine)
            if self._stopping.is_set():
                break
            if self._rebuilder.is_ready and not rebuilding:
                engine = await self._take_over(engine)
                continue
            if self._successor.is_ready and not rebuilding:
                engine = await self._hand_over(engine)
                continue
            if 1 < len(entries) < _SMALL_BLOCK and not rebuilding:
                await model.until_wanted(_GATHERING_SECONDS)
            entries = await model.log.read(position, recovery.next_block(_BLOCK), _IDLE_MS)
            await self._learn_block(engine, entries)
        if not recovery.finish_if_due() and (
            engine.ledger.position > self._published_position or model.has_news
        ):
            await self._publish(engine)

    async def _take_over(self, live: Engine) -> Engine:
        """Put the rebuilt model and its log in place."""
        model = self._model
        engine, removal, last = await self._rebuilder.finish(live)
        async with model.standing_still:
            if last is not None:
                # That entry may differ between the logs, and the lease is renewed meanwhile.
                self._lease.rest_on(None)
            snapshot = Snapshot(engine, self._rebuilder.made_for)
            await model.snapshots.publish(snapshot, self._lease, 0, removal)
            if last is not None:
                self._lease.rest_on(last)
            model.serve(engine)
        self._published_position = engine.ledger.position
        self._rebuilder.end_round()
        return engine

    async def _hand_over(self, live: Engine) -> Engine:
        """Put the configured model in the place of the interim one."""
        model, successor = self._model, self._successor
        engine = await successor.finish(live, self._cause)
        async with model.standing_still:
            model.made_for, self._cause = successor.made_for, _NEW_CONFIGURATION
            model.serve(engine)
        await self._publish(engine)
        await self._lease.write("rebuild_progress", 0)
        successor.end_round()
        logger.info("model %s is rebuilt, and answers from now on", model.name)
        return engine

    async def _learn_block(self, engine: Engine, entries: list[Entry]) -> None:
        if not entries:
            return
        answers: list[str | bytes] = []
        # A rebuild takes longer turns, or it might never catch up.
        turn = TURN_SECONDS / (3 if self._model.is_rebuilding or self._model.is_interim else 1)
        rows = engine.prepare([entry.trip for entry in entries])
        learnt = None
        async for entry, row in in_turns(zip(entries, rows, strict=True), turn):
            if engine.advance() is not None and not await self._settle(engine):
                break
            if (answer := apply(engine, entry, row)) is not None:
                answers += entry.trip_id, orjson.dumps(answer.answer())
                answers.append(confidence_argument(answer.mode, answer.probabilities))
            if entry.kind in ("retraction", "erasure"):
                self._rebuilder.wake()
            learnt = entry
        if learnt is not None:
            await self._lease.record_progress(learnt, engine.settings.score_window, *answers)

    async def _settle(self, engine: Engine) -> bool:
        """Wait for the checks and fits that are due. False if told to stop first."""
        while (unfinished := engine.advance()) is not None:
            if self._stopping.is_set():
                return False
            await until_done(unfinished, _IDLE_MS / 1000)
        return True

    async def _snapshot_is_due(self, engine: Engine) -> bool:
        if engine.ledger.position == self._published_position and not self._model.has_news:
            return False
        now, took = time.monotonic(), self._publishing_took
        age = now - self._published_at
        if age > max(self._model.settings.checkpoint_seconds, took * _WORK_PER_SNAPSHOT):
            return True
        too_soon = age < max(_REPLICA_SECONDS, took * _WORK_PER_SNAPSHOT_FOR_REPLICAS)
        if too_soon or now - self._asked_for_replicas_at < _IDLE_MS / 1000:
            return False
        self._asked_for_replicas_at = now
        keys = self._model.keys
        return bool(await keys.client.exists(keys("followed")))

    async def _publish(self, engine: Engine) -> None:
        model, began, position = self._model, time.monotonic(), engine.ledger.position
        retention = max(model.settings.log_retention, engine.settings.cache_trips)
        try:
            async with model.standing_still:
                # A successor needs all of the log.
                keep_from = 0 if model.is_interim else max(position - retention + 1, 0)
                snapshot = Snapshot(engine, model.made_for)
                await model.snapshots.publish(snapshot, self._lease, keep_from)
                model.has_news = False
        except (LeaseLost, *REDIS_FAULTS):
            raise
        except Exception:
            # Such as a tree too deep to pickle. The log is not trimmed, so nothing is at stake.
            logger.exception("model %s could not be saved, and goes on learning", self._model.name)
            self._publishing_took = _FAILED_SNAPSHOT_SECONDS
        else:
            self._published_position = position
            self._publishing_took = time.monotonic() - began
        self._published_at = time.monotonic()
