"""The challengers of this process. They are kept apart from the models that answer."""

import asyncio
import logging
from collections.abc import Mapping
from concurrent.futures import Executor

from ensemble.model.spec import ModelSpec
from ensemble.scores.results import Comparison
from service.models.challenger import Challenger
from service.models.challenger_loop import ChallengerLoop
from service.models.model import ServedModel
from service.store.connection import REDIS_FAULTS, check_format
from service.store.deletion import ModelDeleted
from service.store.lease import Lease, LeaseLost

logger = logging.getLogger(__name__)

_TICK_SECONDS, _REDIS_RETRY_SECONDS, _RETRY_SECONDS = 0.2, 5.0, 30.0


class Challengers:
    def __init__(self, owner: str, executor: Executor) -> None:
        self.by_name: dict[str, Challenger] = {}
        self._owner = owner
        self._executor = executor
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def configure(self, specs: Mapping[str, ModelSpec], models: Mapping[str, ServedModel]) -> None:
        """Start those that are new or changed, and stop the rest. It is cheap to repeat."""
        for name, held in list(self.by_name.items()):
            if specs.get(name) != held.spec or held.followed.is_closed:
                self.by_name.pop(name).close()
        for name, spec in specs.items():
            if name not in self.by_name and (followed := models.get(spec.follows or "")):
                challenger = self.by_name[name] = Challenger(name, spec, followed)
                if followed.settings.role != "api":
                    tending = self._tend(challenger, after=self._tasks.get(name))
                    self._tasks[name] = asyncio.create_task(tending)

    async def stop(self) -> None:
        self.configure({}, {})
        await asyncio.gather(*self._tasks.values())

    async def comparisons(self, model: ServedModel) -> list[Comparison]:
        found = []
        for challenger in [each for each in self.by_name.values() if each.followed is model]:
            try:
                found.append(await challenger.comparison())
            except Exception:  # The followed model's status does not depend on it.
                logger.exception("the report of challenger %s cannot be read", challenger.name)
        return found

    async def _tend(self, challenger: Challenger, after: asyncio.Task[None] | None) -> None:
        if after is not None:
            await after
        while not challenger.is_closed:
            pause = _TICK_SECONDS
            try:
                await self._teach_if_free(challenger)
            except (LeaseLost, ModelDeleted):
                logger.info("challenger %s starts again, or elsewhere", challenger.name)
            except REDIS_FAULTS as error:
                challenger.fault = f"the challenger cannot use Redis ({type(error).__name__})"
                logger.warning("%s: %s", challenger.name, challenger.fault)
                pause = _REDIS_RETRY_SECONDS
            except Exception as error:
                logger.exception("challenger %s failed, and starts again", challenger.name)
                challenger.fault = f"the challenger failed ({type(error).__name__}); see the log"
                pause = _RETRY_SECONDS
            await asyncio.wait([waiting := asyncio.create_task(challenger.closed())], timeout=pause)
            waiting.cancel()

    async def _teach_if_free(self, challenger: Challenger) -> None:
        keys, settings = challenger.store.keys, challenger.followed.settings
        challenger.fault = None
        if challenger.followed.not_ready:  # The model that answers goes first.
            return
        await check_format(keys.client)
        alone = settings.redis is None
        if lease := await Lease.acquire(keys, self._owner, settings.lease_seconds, force=alone):
            challenger.is_leader = True
            try:
                await ChallengerLoop(challenger, lease, self._executor).run()
            finally:
                challenger.is_leader = False
