"""The loop that learns a model's log, for as long as this process holds the lease."""

import asyncio
import logging
import time
from concurrent.futures import Executor

import orjson

from ensemble.log.replay import Learnt, Replay, Steps
from ensemble.model.engine import Engine
from service.models.model import ServedModel
from service.models.prediction_alarms import watch_predictions
from service.models.rebuilder import Rebuilder
from service.models.recovery import recover
from service.models.timing import SnapshotTiming
from service.models.turns import drive, while_leased
from service.store.connection import REDIS_FAULTS
from service.store.lease import Lease, LeaseLost
from service.store.snapshots import Snapshot, Trim
from service.store.trips import confidence_argument

logger = logging.getLogger(__name__)

_BLOCK = 1000
_IDLE_MS = 200
# A block costs a call of each fitted model and a synced write, so a busy leader lets one gather.
_SMALL_BLOCK, _GATHERING_SECONDS = 100, 0.04
_ABANDONED_BATCH_SECONDS = 2.0
# The leader rests this many times as long as it works during a rebuild, which must catch up.
_REST_FOR_A_REBUILD = 1


class LearningLoop:
    def __init__(self, model: ServedModel, lease: Lease, executor: Executor) -> None:
        self._model = model
        self._lease = lease
        self._executor = executor
        self._rebuilder = Rebuilder(model, lease, executor)
        self._stopping = asyncio.Event()
        self._timing = SnapshotTiming(0)
        self._asked_for_replicas_at = 0.0

    def stop(self) -> None:
        """Ask `run` to publish what it has learnt, give up the lease and return."""
        self._stopping.set()

    async def run(self) -> None:
        watching = watch_predictions(self._model, self._executor)
        beside = watching, self._finish_batches(), self._rebuilder.run()
        await while_leased(self._lease, self._learn(), *beside)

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
        replay, model.made_for = Replay(recovery.engine, model.log_for_threads), recovery.made_for
        if model.is_interim and recovery.reason:
            self._rebuilder.cause = recovery.reason
        if recovery.is_stored:
            self._timing = SnapshotTiming(replay.position)
        elif model.is_interim:
            await self._publish(replay.engine)  # Replicas are waiting for it.
        read = 0
        while await self._settle(replay):
            engine, position = replay.engine, replay.position
            rebuilding = recovery.finish_if_due()
            # A replica that takes over goes on with its newer copy until this one has caught up.
            is_taught = position >= recovery.taught_at
            if is_taught and (not model.is_loaded or position >= min(model.position, backlog_ends)):
                model.serve(engine)
            if rebuilding and not model.is_loaded:
                model.not_ready = recovery.progress()
            elif position >= backlog_ends:
                model.not_ready = None
            if not rebuilding and await self._snapshot_is_due(position):
                await self._publish(engine)
            if self._stopping.is_set():
                break
            if self._rebuilder.is_ready and not rebuilding:
                replay.engine = await self._rebuilder.take_over(engine)
                self._timing = SnapshotTiming(position)
                continue
            if 1 < read < _SMALL_BLOCK and not rebuilding:
                await model.until_wanted(_GATHERING_SECONDS)
            most = recovery.next_block(min(_BLOCK, model.spacing.next_after(position) - position))
            read = len(entries := await model.log.read(position, most, _IDLE_MS))
            await self._record(await self._drive(replay, replay.learn(entries)))
        is_new = replay.position > self._timing.position or model.has_news
        if not recovery.finish_if_due() and is_new:
            await self._publish(replay.engine)

    async def _drive(self, replay: Replay, steps: Steps) -> list[Learnt]:
        model = self._model
        rest = _REST_FOR_A_REBUILD * model.is_rebuilding
        is_shared = replay.engine is model.engine
        return await drive(steps, is_shared=is_shared, rest=rest, stopping=self._stopping)

    async def _settle(self, replay: Replay) -> bool:
        """Wait for the checks and fits that are due. False if told to stop first."""
        await self._drive(replay, replay.settle())
        return not replay.engine.scheduler.is_overdue

    async def _record(self, learnt: list[Learnt]) -> None:
        answers: list[str | bytes] = []
        for entry, answer in learnt:
            if answer is not None:
                answers += entry.trip_id, orjson.dumps(answer.answer())
                answers.append(confidence_argument(answer.mode, answer.probabilities))
            if entry.kind in ("retraction", "erasure"):
                self._rebuilder.wake()
        if learnt:
            window = self._model.spec.ensemble.score_window
            await self._lease.record_progress(learnt[-1].entry, window, *answers)

    async def _snapshot_is_due(self, position: int) -> bool:
        model, timing, now = self._model, self._timing, time.monotonic()
        if position == timing.position and not model.has_news:
            return False
        if timing.is_due(position, model.spacing, model.settings.checkpoint_seconds):
            return True
        if not timing.is_due_for_replicas() or now - self._asked_for_replicas_at < _IDLE_MS / 1000:
            return False
        self._asked_for_replicas_at = now
        return bool(await model.keys.client.exists(model.keys("followed")))

    async def _publish(self, engine: Engine) -> None:
        model, position = self._model, engine.ledger.position
        try:
            async with model.standing_still:
                # A rebuild for another configuration needs all of the log.
                trim = Trim(await model.log.first_position(), 0 if model.is_interim else position)
                with self._timing.taking(position):
                    snapshot = Snapshot(engine, model.made_for)
                    await model.snapshots.publish(snapshot, self._lease, model.spacing, trim)
                model.has_news = False
        except (LeaseLost, *REDIS_FAULTS):
            raise
        except Exception:
            # Such as a tree too deep to pickle. The log is not trimmed, so nothing is at stake.
            logger.exception("model %s could not be saved, and goes on learning", model.name)
