"""A second model, made beside the one in use: for another configuration, or after a removal.

It takes checkpoints as it goes, so after a kill it goes on from where it was.
"""

import asyncio
import logging
import time
from collections.abc import Collection, Mapping
from concurrent.futures import Executor
from contextlib import suppress

import orjson

from ensemble.log.entries import Entry
from ensemble.log.rebuild import History, Progress, Rebuild
from ensemble.log.removals import Touched
from ensemble.log.replay import BLOCK, Replay
from ensemble.model.engine import Engine
from service.models.model import ServedModel
from service.models.timing import SnapshotTiming
from service.models.turns import drive
from service.store.challengers import taken_back
from service.store.connection import REDIS_FAULTS
from service.store.label_log import with_positions
from service.store.lease import Lease
from service.store.shares import shares_argument
from service.store.snapshots import Snapshot, Trim, without_progress

logger = logging.getLogger(__name__)

_POLL_SECONDS, _IDLE_SECONDS, _RETRY_SECONDS = 0.05, 0.5, 5.0
# The leader stands still for the last stretch, which is about this long.
_LAST_STRETCH = 100
_ENTRIES_A_COPY = 2000
# Erasures gather for this many times as long as the last rebuild took, and at least a second.
_PAUSE_PER_REBUILD, _SHORTEST_PAUSE = 4, 1.0
_NEW_CONFIGURATION = "the snapshot was made for another configuration"


class Rebuilder:
    """`run` goes on beside the leader, which calls `take_over` when `is_ready`."""

    def __init__(self, model: ServedModel, lease: Lease, executor: Executor) -> None:
        self._model = model
        self._lease = lease
        self._executor = executor
        self._woken, self._taken_over = asyncio.Event(), asyncio.Event()
        self.cause = _NEW_CONFIGURATION
        """Why the model in use is not the configured one."""
        self.is_ready = False
        self._forget()

    def _forget(self) -> None:
        self._replay: Replay | None = None
        self._touched: Touched | None = None
        """None in a rebuild for another configuration, which leaves the log as it is."""
        self._last_entry: Entry | None = None

    def wake(self) -> None:
        """Look for removals now, and not only at the next poll."""
        self._woken.set()

    async def run(self) -> None:
        model, next_round = self._model, 0.0
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_IDLE_SECONDS):
                    await self._woken.wait()
            self._woken.clear()
            if model.not_ready:
                continue
            counts, began = await model.log.counts(), time.monotonic()
            done = counts["removals_done"]
            if model.is_interim:
                await self._round()
            elif counts["removals_asked"] <= done:
                if model.snapshots.rebuilt:  # The configuration has been changed back.
                    await self._discard()
            elif (
                began >= next_round
                or counts["removals_urgent"] > done
                or model.spacing.is_overlong(await model.log.first_position(), counts["accepted"])
            ):
                await self._round()
                took = time.monotonic() - began
                next_round = began + took + max(_PAUSE_PER_REBUILD * took, _SHORTEST_PAUSE)

    async def take_over(self, live: Engine) -> Engine:
        """Put the rebuilt model in place, with its log. Returns the engine to go on with."""
        model, touched, engine = self._model, self._touched, live
        earlier = list(model.snapshots.checkpoints)
        if self._replay is not None:
            while self._replay.position < live.ledger.position:
                await self._step(self._replay, live.ledger.position)
            engine = self._replay.engine
            earlier = [each for each in earlier if self._is_start(each.position)]
            earlier += map(without_progress, model.snapshots.rebuilt)
            self._carry_over(live, engine, touched)
        async with model.standing_still:
            made_for = model.made_for if engine is live else self._made_for
            removal = await self._removal(touched, engine is not live) if touched else b""
            trim = await self._trim(engine, touched) if made_for == model.fingerprint else None
            if self._last_entry is not None:
                # That entry may differ between the logs, and the lease is renewed meanwhile.
                self._lease.rest_on(None)
            snapshot, spacing = Snapshot(engine, made_for), model.spacing
            trim = trim or Trim(self._first)
            await model.snapshots.publish(snapshot, self._lease, spacing, trim, earlier, removal)
            if self._last_entry is not None:
                self._lease.rest_on(self._last_entry)
            model.made_for = made_for
            model.serve(engine)
        if touched is None:
            await self._discard()
            self.cause = _NEW_CONFIGURATION
            logger.info("model %s is rebuilt, and answers from now on", model.name)
        self.is_ready = False
        self._taken_over.set()
        return engine

    async def _round(self) -> None:
        model = self._model
        model.is_rebuilding = True
        try:
            async with model.standing_still:  # A snapshot under way may still trim the log.
                self._made_for, self._spec = model.fingerprint, model.spec
                self._first = await model.log.first_position()
            await self._begin()
            if await self._catch_up():
                self._taken_over.clear()
                self.is_ready = True
                await self._taken_over.wait()
        except REDIS_FAULTS as error:
            # Such as no room for a second log. The leader goes on, if Redis lets it.
            logger.warning("the rebuild of model %s failed: %s", model.name, error)
            await self._discard()
            await asyncio.sleep(_RETRY_SECONDS)
        finally:
            model.is_rebuilding = False
            self._forget()

    async def _begin(self) -> None:
        model, is_removal = self._model, not self._model.is_interim
        resumed = await self._resumed(is_removal)
        if resumed is None:
            await self._discard()
        if not is_removal:
            logger.info("rebuilding model %s, while the one in use goes on", model.name)
            engine = resumed.engine if resumed else await self._new_engine(with_schema=True)
            self._replay = Replay(engine, model.log_for_threads)
        elif resumed and resumed.progress:
            self._touched = resumed.progress.touched
            self._replay = self._rebuild(resumed.engine, resumed.progress)
        else:
            await self._begin_removal()
        if self._replay is not None:
            self._replay.engine.scheduler.use(self._executor)
            self._timing = SnapshotTiming(self._replay.position)

    async def _resumed(self, is_removal: bool) -> Snapshot | None:
        snapshots = self._model.snapshots
        written = (await self._model.log.counts())["rebuilt_to"]
        return await snapshots.load_last(
            lambda each: (
                each in snapshots.rebuilt
                and (each.configuration, "progress" in each.parts) == (self._made_for, is_removal)
                and each.position <= written
            )
        )

    async def _begin_removal(self) -> None:
        model = self._model
        removals = await model.removals.due()
        await model.until_reached(removals.last)  # The engine must have noted their entries.
        await model.removals.drop_pending(removals.travellers)
        if self._first > 1:
            await model.removals.drop_marks(removals.travellers)
        touched = self._touched = Touched(removals, model.engine.first_entries, self._first)
        # Until their marks are gone, the trips that are being removed can still be corrected.
        while await self._see_new_entries(touched):
            pass
        if not touched.has_work:
            return
        start = await model.snapshots.load_last(
            lambda each: each.configuration == self._made_for and self._is_start(each.position)
        )
        # Not with the stored schema, which may hold what is being removed.
        engine = start.engine if start else await self._new_engine(with_schema=False)
        progress = Progress.of(touched, self._spec.travellers)
        progress.is_exact = start is not None or self._first == 1
        rebuild = self._replay = self._rebuild(engine, progress)
        await asyncio.gather(
            self._copy_log(touched, rebuild.position), drive(rebuild.recall_histories())
        )

    def _is_start(self, checkpoint: int) -> bool:
        """Whether the model in use was, at that position, what the rebuilt one must be."""
        touched = self._touched
        return (
            touched is not None
            and self._first <= checkpoint + 1
            and touched.may_start_from(checkpoint)
        )

    def _rebuild(self, engine: Engine, progress: Progress) -> Rebuild:
        log = self._model.log_for_threads

        def stored(travellers: Collection[str]) -> Mapping[str, History]:
            return log.wait_for(self._model.travellers.histories(list(travellers)))

        return Rebuild(engine, log, progress, stored)

    async def _new_engine(self, *, with_schema: bool) -> Engine:
        engine = await asyncio.to_thread(self._spec.new_engine)
        known = self._model.engine.schema.to_plain() if with_schema else None
        await self._model.put_at_start(engine, known)
        return engine

    async def _copy_log(self, touched: Touched, until: int) -> None:
        """A stream keeps the bytes of deleted entries, so the whole log is made anew."""
        for first in range(self._first, until + 1, _ENTRIES_A_COPY):
            part = range(first, min(first + _ENTRIES_A_COPY, until + 1))
            await self._lease.write("copy_log", first, part[-1], *touched.going.intersection(part))

    async def _catch_up(self) -> bool:
        """False if the configuration changes meanwhile, in a rebuild for an earlier one."""
        model, replay, touched = self._model, self._replay, self._touched
        while replay is not None:
            if touched is None and self._made_for != model.fingerprint:
                return False
            must_reach = max(touched.going, default=0) if touched else 0
            if replay.position >= max(must_reach, model.position - _LAST_STRETCH):
                break
            if replay.position < model.position:
                await self._step(replay, model.position)
                await self._take_checkpoint_if_due(replay)
            else:
                await asyncio.sleep(_POLL_SECONDS)
        if isinstance(replay, Rebuild):
            for pseudonym, labelled in replay.progress.histories().items():
                await model.travellers.refill(pseudonym, labelled, self._spec.travellers.max_trips)
        return True

    async def _step(self, replay: Replay, last: int) -> None:
        last = min(last, replay.position + BLOCK, self._model.spacing.next_after(replay.position))
        if self._touched:
            await self._see_new_entries(self._touched)
        learnt = await drive(replay.until(last))
        entries = [each.entry for each in learnt] if self._touched else []
        await self._lease.write("rebuild", last, *with_positions(entries))
        self._last_entry = entries[-1] if entries else self._last_entry

    async def _take_checkpoint_if_due(self, replay: Replay) -> None:
        model, position = self._model, replay.position
        if self._timing.is_due(position, model.spacing, model.settings.checkpoint_seconds):
            progress = replay.progress if isinstance(replay, Rebuild) else None
            snapshot = Snapshot(replay.engine, self._made_for, progress)
            with suppress(RecursionError), self._timing.taking(position):  # A tree too deep.
                await model.snapshots.note_rebuilt(
                    snapshot, self._lease, model.spacing, self._first
                )

    async def _see_new_entries(self, touched: Touched) -> bool:
        """Returns whether any of them must go."""
        log, found = self._model.log, False
        async for block in log.blocks(touched.reached, (await log.counts())["accepted"]):
            await self._model.removals.unlabel(taken := touched.see(block))
            found = found or bool(taken)
        return found

    def _carry_over(self, live: Engine, engine: Engine, touched: Touched | None) -> None:
        """What the log does not hold."""
        if not isinstance(self._replay, Rebuild) or touched is None:
            # The scores are those of the answers that were given, unless some have been lost.
            if round(live.ledger.scores.trips) >= round(engine.ledger.scores.trips):
                engine.adopt_ledger(live.ledger)
            engine.ledger.record("rebuild", cause=self.cause, exact=self._first == 1)
            return
        engine.ledger.predicted_checked = live.ledger.predicted_checked
        if predicted := live.ledger.alarms.get("predicted"):
            engine.ledger.alarms["predicted"] = predicted
        is_exact = self._replay.progress.is_exact
        engine.ledger.record("rebuild", cause=touched.removals.cause, exact=is_exact)

    async def _removal(self, touched: Touched, has_new_log: bool) -> bytes:
        """As `removal.lua` takes it."""
        model = self._model
        kept = await taken_back(model.keys, model.secret, self._is_start) if has_new_log else {}
        return orjson.dumps(
            {
                "last": touched.removals.last,
                "travellers": sorted(touched.removals.travellers),
                "rebuilt_to": model.engine.ledger.position if has_new_log else 0,
                "labels": touched.labels,
                "shares": shares_argument(touched.share_changes()).decode(),
                "challengers": kept,
            }
        )

    async def _trim(self, engine: Engine, touched: Touched | None) -> Trim:
        """Removals may never stop coming, so the log is trimmed as far as the next ones allow."""
        model, position = self._model, engine.ledger.position
        due = await model.removals.due(after=touched.removals.last if touched else 0)
        untouched = position
        # Erasures may not keep for ever entries that are past their time anyway.
        is_overlong = model.spacing.is_overlong(self._first, position)
        if due.positions or (due.travellers and not is_overlong):
            untouched = due.untouched(engine.first_entries)
        return Trim(self._first, untouched, due.last)

    async def _discard(self) -> None:
        await self._model.snapshots.drop_rebuilt(self._lease)
        await self._lease.write("discard_rebuild")
