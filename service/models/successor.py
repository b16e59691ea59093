"""The configured model, learnt from the log while an earlier or an interim one answers."""

import asyncio
import logging
from concurrent.futures import Executor

from ensemble.engine import Engine
from service.models.model import ServedModel
from service.models.turns import learn_in_turns
from service.store.lease import Lease

logger = logging.getLogger(__name__)

_BLOCK = 500
_POLL_SECONDS = 0.1
# The learner stands still for the last stretch, which is about this long.
_LAST_STRETCH = 100


class Successor:
    """`run` goes on beside the learner, which calls `finish` when `is_ready`."""

    def __init__(self, model: ServedModel, lease: Lease, executor: Executor) -> None:
        self._model = model
        self._lease = lease
        self._executor = executor
        self._engine: Engine | None = None
        self._is_exact = True
        self.made_for = ""
        self._has_caught_up = self._is_handing_over = False

    @property
    def is_ready(self) -> bool:
        """Not once the configuration has changed again."""
        return self._has_caught_up and self.made_for == self._model.fingerprint

    def end_round(self) -> None:
        self._has_caught_up = self._is_handing_over = False

    async def run(self) -> None:
        model = self._model
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            if self._is_handing_over or self.is_ready:
                continue
            self._has_caught_up = False
            if model.not_ready or model.is_rebuilding:
                continue
            if model.is_interim:
                self._engine = await self._begin()
                self._has_caught_up = await self._catch_up(self._engine)
            if not self.is_ready:
                self._engine = None

    async def finish(self, live: Engine, cause: str) -> Engine:
        engine, self._engine = self._engine, None
        assert engine is not None
        self._is_handing_over = True
        while engine.ledger.position < live.ledger.position:
            await self._step(engine, live.ledger.position)
        # The scores are those of the answers that were given, unless some have been lost.
        if round(live.ledger.scores.trips) >= round(engine.ledger.scores.trips):
            engine.adopt_ledger(live.ledger)
        engine.ledger.record("rebuild", cause=cause, exact=self._is_exact)
        return engine

    async def _begin(self) -> Engine:
        model = self._model
        logger.info("rebuilding model %s, while the one in use goes on", model.name)
        self.made_for, engine = model.fingerprint, model.spec.new_engine()
        engine.scheduler.use(self._executor)
        async with model.standing_still:  # A snapshot under way may still trim the log.
            first = await model.log.first_position()
        self._is_exact = first == 1
        known = model.engine.schema.to_plain()
        if self._is_exact:
            engine.schema.keep_readings(known)
        else:
            engine.start_after(first - 1, await model.log.edits_before(first), known)
        return engine

    async def _catch_up(self, engine: Engine) -> bool:
        """False if the configuration changes again meanwhile."""
        model = self._model
        while self.made_for == model.fingerprint:
            if engine.ledger.position >= model.position - _LAST_STRETCH:
                return True
            await self._step(engine, model.position)
            await self._lease.write("rebuild_progress", engine.ledger.position)
        return False

    async def _step(self, engine: Engine, last: int) -> None:
        reached = engine.ledger.position
        entries = await self._model.log.read(reached, min(_BLOCK, last - reached))
        await learn_in_turns(engine, [entry for entry in entries if entry.position <= last])
        if engine.ledger.position == reached:
            engine.skip(last - reached, f"Redis has lost {last - reached} log entries")
