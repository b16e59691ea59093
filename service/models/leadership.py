"""Which of its models this process learns, and which it follows."""

import asyncio
import logging
import math
from collections.abc import Mapping
from concurrent.futures import Executor

from ensemble.errors import StoreError
from service.models.follower import Follower
from service.models.learning_loop import LearningLoop
from service.models.model import ServedModel
from service.store.connection import REDIS_FAULTS, check_format
from service.store.deletion import ModelDeleted
from service.store.lease import Lease, LeaseLost

logger = logging.getLogger(__name__)

_TICK_SECONDS = 0.2


class Leadership:
    def __init__(self, owner: str, models: Mapping[str, ServedModel], executor: Executor) -> None:
        self._owner = owner
        self._models = models
        self._executor = executor
        self._leaders: dict[ServedModel, LearningLoop] = {}
        self._leaders_alive = 1
        self._acquiring = asyncio.Lock()
        self._stopping = False

    def stop(self) -> None:
        self._stopping = True
        for leader in self._leaders.values():
            leader.stop()

    def give_up(self, model: ServedModel) -> None:
        if model in self._leaders:
            self._leaders[model].stop()

    def share_among(self, leaders_alive: int) -> None:
        self._leaders_alive = leaders_alive
        for leader in list(self._leaders.values())[self._fair_share :]:
            leader.stop()

    @property
    def _fair_share(self) -> int:
        return math.ceil(len(self._models) / self._leaders_alive)

    async def tend(self, model: ServedModel) -> None:
        """Learn the model whenever its lease is to be had, and otherwise follow it."""
        follower = Follower(model, self._executor)
        while not (self._stopping or model.is_closed):
            pause = _TICK_SECONDS
            try:
                if (leader := await self._try_to_lead(model)) is None:
                    await follower.refresh()
                else:
                    follower = Follower(model, self._executor)
                    await self._lead(model, leader)
            except ModelDeleted:
                return  # The next request or census closes it.
            except LeaseLost:
                logger.warning("the lease on model %s is lost", model.name)
            except StoreError as error:
                logger.error("%s", error)
                model.not_ready, pause = str(error), 2
            except REDIS_FAULTS as error:
                logger.warning("model %s cannot use Redis: %s", model.name, type(error).__name__)
                pause = 0.5
            except Exception as error:
                logger.exception("the learner of model %s failed, and starts again", model.name)
                model.not_ready = f"the learner failed ({type(error).__name__}); see the log"
                pause = 2
            await asyncio.sleep(0 if self._stopping else pause)

    async def _try_to_lead(self, model: ServedModel) -> LearningLoop | None:
        async with self._acquiring:
            if model.settings.role == "api" or len(self._leaders) >= self._fair_share:
                return None
            await check_format(
                model.keys.client
            )  # A newer version may have run since this one began.
            # The lock on a data folder already proves that no other leader is alive.
            alone = model.settings.redis is None
            lease = await Lease.acquire(
                model.keys, self._owner, model.settings.lease_seconds, force=alone
            )
            if lease is not None:
                self._leaders[model] = LearningLoop(model, lease, self._executor)
            return self._leaders.get(model)

    async def _lead(self, model: ServedModel, leader: LearningLoop) -> None:
        logger.info("learning model %s", model.name)
        model.is_leader = True
        if self._stopping or model.is_closed:
            leader.stop()
        try:
            await leader.run()
        finally:
            model.is_leader = False
            del self._leaders[model]
