"""Carrying out retractions and erasures: a new model is made beside the one in use."""

import asyncio
import logging
import time
from concurrent.futures import Executor
from contextlib import suppress

import orjson

from ensemble.engine import Engine
from ensemble.log.entries import Entry
from ensemble.log.rebuild import Rebuild
from service.models.model import ServedModel
from service.models.turns import in_turns, until_done
from service.store.connection import REDIS_FAULTS
from service.store.label_log import with_positions
from service.store.lease import Lease
from service.store.shares import shares_argument

logger = logging.getLogger(__name__)

_BLOCK = 500
_POLL_SECONDS, _IDLE_SECONDS = 0.1, 1.0
# The learner stands still for the last stretch, which is about this long.
_LAST_STRETCH = 100
# Erasures gather for this many times as long as the last rebuild took, and at least a second.
_PAUSE_PER_REBUILD, _SHORTEST_PAUSE = 4, 1.0
_RETRY_SECONDS = 5.0


class Rebuilder:
    """`run` goes on beside the learner, which calls `finish` when `is_ready`."""

    def __init__(self, model: ServedModel, lease: Lease, executor: Executor) -> None:
        self._model = model
        self._lease = lease
        self._executor = executor
        self._rebuild: Rebuild | None = None
        self._first = self._surveyed = self._must_reach = 0
        self._last_entry: Entry | None = None
        self._finished = asyncio.Event()
        self._woken = asyncio.Event()
        self.made_for = ""
        self.is_ready = False

    def wake(self) -> None:
        """Look for removals now, and not only at the next poll."""
        self._woken.set()

    async def run(self) -> None:
        next_round = 0.0
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_IDLE_SECONDS):
                    await self._woken.wait()
            self._woken.clear()
            counts, began = await self._model.log.counts(), time.monotonic()
            is_due = began >= next_round or counts["removals_urgent"] > counts["removals_done"]
            if counts["removals_asked"] <= counts["removals_done"] or self._model.not_ready:
                continue
            # A successor reads the log that this would rewrite, so it goes first.
            if is_due and not self._model.is_interim:
                await self._round()
                took = time.monotonic() - began
                next_round = began + took + max(_PAUSE_PER_REBUILD * took, _SHORTEST_PAUSE)

    async def finish(self, live: Engine) -> tuple[Engine, bytes, Entry | None]:
        """The engine to go on with, what `removal.lua` must do, and the new log's last entry."""
        rebuild = self._rebuild
        assert rebuild is not None
        engine = live
        if self._needs_new_model(rebuild):
            engine = rebuild.engine
            while engine.ledger.position < live.ledger.position:
                await self._step(rebuild, live.ledger.position)
            # These rest on predicted trips, which are not in the log.
            engine.ledger.predicted_checked = live.ledger.predicted_checked
            if predicted := live.ledger.alarms.get("predicted"):
                engine.ledger.alarms["predicted"] = predicted
            engine.ledger.record("rebuild", cause=rebuild.removals.cause, exact=self._first == 1)
        removal = {
            "last": rebuild.removals.last,
            "travellers": sorted(rebuild.removals.travellers),
            "rebuilt_to": 0 if engine is live else engine.ledger.position,
            "labels": rebuild.labels_removed,
            "shares": shares_argument(rebuild.share_changes()).decode(),
        }
        return engine, orjson.dumps(removal), self._last_entry

    def end_round(self) -> None:
        self.is_ready = False
        self._finished.set()

    async def _round(self) -> None:
        self._model.is_rebuilding = True
        try:
            await self._catch_up(rebuild := await self._begin())
            await self._refill_histories(rebuild)
            self._finished.clear()
            self.is_ready = True
            await self._finished.wait()
        except REDIS_FAULTS as error:
            # Such as no room for a second log. The learner goes on, if Redis lets it.
            logger.warning("the rebuild of model %s failed: %s", self._model.name, error)
            await self._lease.write("discard_rebuild")
            await asyncio.sleep(_RETRY_SECONDS)
        finally:
            self._model.is_rebuilding = False
            self._rebuild = self._last_entry = None

    async def _begin(self) -> Rebuild:
        model = self._model
        spec, self.made_for = model.spec, model.fingerprint
        await self._lease.write("discard_rebuild")
        rebuild = self._rebuild = Rebuild(spec, await model.removals.due())
        rebuild.engine.scheduler.use(self._executor)
        await model.removals.drop_pending(rebuild.removals.travellers)
        self._first = await model.log.first_position()
        if self._first > 1:
            await model.removals.drop_marks(rebuild.removals.travellers)
        self._surveyed = self._first - 1
        # Not with the stored schema, which may hold what is being removed.
        rebuild.engine.start_after(self._surveyed, await model.log.edits_before(self._first))
        # Until their marks are gone, the trips that are being removed can still be corrected.
        while await self._survey(rebuild):
            pass
        self._must_reach = self._surveyed
        return rebuild

    def _needs_new_model(self, rebuild: Rebuild) -> bool:
        """What has been trimmed from the log may still be in the model."""
        return rebuild.has_work or self._first > 1

    async def _catch_up(self, rebuild: Rebuild) -> None:
        while self._needs_new_model(rebuild):
            reached, live = rebuild.engine.ledger.position, self._model.position
            if reached >= max(self._must_reach, live - _LAST_STRETCH):
                return
            if reached < live:
                await self._step(rebuild, live)
            else:
                await asyncio.sleep(_POLL_SECONDS)

    async def _refill_histories(self, rebuild: Rebuild) -> None:
        most = self._model.spec.travellers.max_trips
        for pseudonym, labelled in rebuild.histories().items():
            await self._model.travellers.refill(pseudonym, labelled, most)

    async def _survey(self, rebuild: Rebuild) -> bool:
        """Go through the entries that are new. Returns whether any of them must go."""
        log, found = self._model.log, False
        async for block in log.blocks(self._surveyed, (await log.counts())["accepted"]):
            for entry in block:
                rebuild.survey(entry)
            going = list(filter(rebuild.removals.takes, block))
            await self._model.removals.unlabel(going)
            self._surveyed, found = block[-1].position, found or bool(going)
        return found

    async def _step(self, rebuild: Rebuild, last: int) -> None:
        log, reached = self._model.log, rebuild.engine.ledger.position
        await self._survey(rebuild)
        entries = await log.read(reached, min(_BLOCK, last - reached))
        later = await log.at(rebuild.also_needs(entries))
        travellers = rebuild.needs_journeys_of([*entries, *later.values()])
        journeys = await self._model.travellers.journeys(travellers)
        rewritten: list[Entry] = []
        async for result in in_turns(rebuild.run(entries, later, journeys)):
            if isinstance(result, Entry):
                rewritten.append(result)
            else:
                await until_done(result)
        await self._lease.write("rebuild", *with_positions(rewritten))
        self._last_entry = rewritten[-1]
