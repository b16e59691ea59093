"""All the models of this process, and which of them it learns."""

import asyncio
import logging
import math
from collections.abc import AsyncIterator, Mapping
from concurrent.futures import Executor
from contextlib import asynccontextmanager, suppress
from typing import Any

from ensemble.errors import suggest
from ensemble.intake import Intake
from service.errors import ServiceError, StoreError
from service.follower import Follower
from service.learner import Learner
from service.model import Model
from service.predictor import Predictor
from service.settings import DEFAULT_MODEL, MODEL_NAME, MODEL_NAME_RULE, Recipe, ServiceSettings
from service.store.connection import REDIS_FAULTS, ModelKeys, check_format, open_redis
from service.store.directory import Directory
from service.store.lease import Lease, LeaseLost
from service.store.secret import signing_secret
from service.workers import open_workers

logger = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_CENSUS_SECONDS = 1.0


@asynccontextmanager
async def open_fleet(
    settings: ServiceSettings, recipes: Mapping[str, Recipe]
) -> AsyncIterator["Fleet"]:
    async with open_redis(settings) as client:
        with open_workers(settings.workers, settings.dask) as executor:
            fleet = Fleet(client, settings, recipes, executor)
            try:
                await fleet.start()
                yield fleet
            finally:
                await fleet.stop()


class Fleet:
    """A model with no recipe of its own takes that of `default`."""

    def __init__(
        self,
        client: Any,
        settings: ServiceSettings,
        recipes: Mapping[str, Recipe],
        executor: Executor,
    ) -> None:
        self.client = client
        self.settings = settings
        self.executor = executor
        self.models: dict[str, Model] = {}
        self._predictors: dict[str, Predictor] = {}
        self._recipes = recipes
        self._intakes = {name: Intake(recipe.schema) for name, recipe in recipes.items()}
        self._secret = signing_secret(settings)
        self._directory = Directory(client, settings.max_models)
        self._learners: dict[str, Learner] = {}
        self._learners_alive = 1
        self._acquiring = asyncio.Lock()
        self._tasks: list[asyncio.Task[None]] = []
        self._stopping = False

    async def start(self) -> None:
        try:
            for name in self._recipes:
                await self.model(name, create=True)
            await self._census()
        except REDIS_FAULTS as error:
            raise StoreError(f"cannot use Redis: {error}") from None
        self._tasks.append(asyncio.create_task(self._keep_census()))

    async def stop(self) -> None:
        self._stopping = True
        for learner in self._learners.values():
            learner.stop()
        await asyncio.gather(*self._tasks)
        with suppress(*REDIS_FAULTS):
            await self._directory.check_out()

    def intake(self, name: str) -> Intake:
        """Also for a model that does not exist yet: a bad request must not create it."""
        return self._intakes.get(name) or self._intakes[DEFAULT_MODEL]

    async def model(self, name: str, *, create: bool = False) -> Model:
        if name not in self.models:
            if not MODEL_NAME.fullmatch(name):
                raise ServiceError(422, f"name: {MODEL_NAME_RULE}", field="name")
            if create:
                await self._directory.add(name)
            elif name not in (known := await self._directory.models()):
                detail = f"no model is named {name!r}{suggest(name, known)}"
                raise ServiceError(404, detail, field="name")
            self._adopt(name)
        return self.models[name]

    async def predictor(self, name: str) -> Predictor:
        """A model comes into being with its first trip."""
        await self.model(name, create=True)
        return self._predictors[name]

    def _adopt(self, name: str) -> None:
        if name not in self.models:
            recipe = self._recipes.get(name, self._recipes[DEFAULT_MODEL])
            model = Model(ModelKeys(self.client, name), recipe, self.settings, self._secret)
            self.models[name], self._predictors[name] = model, Predictor(model)
            self._tasks.append(asyncio.create_task(self._tend(model)))

    @property
    def _fair_share(self) -> int:
        return math.ceil(len(self.models) / self._learners_alive)

    async def _census(self) -> None:
        listed = await self._directory.models()
        for name in listed:
            self._adopt(name)
        if self.settings.role != "api" and self.settings.redis is not None:
            self._learners_alive = await self._directory.check_in()
            for learner in list(self._learners.values())[self._fair_share :]:
                learner.stop()
        for name in self.models.keys() - listed:  # Redis has lost it.
            with suppress(ServiceError):
                await self._directory.add(name)

    async def _keep_census(self) -> None:
        while not self._stopping:
            for _ in range(round(_CENSUS_SECONDS / _TICK_SECONDS)):
                await asyncio.sleep(0 if self._stopping else _TICK_SECONDS)
            with suppress(*REDIS_FAULTS):
                if not self._stopping:
                    await self._census()

    async def _tend(self, model: Model) -> None:
        """Learn the model whenever its lease is to be had, and otherwise follow it."""
        follower = Follower(model)
        while not self._stopping:
            pause = _TICK_SECONDS
            try:
                if (learner := await self._try_to_lead(model)) is None:
                    await follower.refresh()
                else:
                    follower = Follower(model)
                    await self._lead(model, learner)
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

    async def _try_to_lead(self, model: Model) -> Learner | None:
        async with self._acquiring:
            if self.settings.role == "api" or len(self._learners) >= self._fair_share:
                return None
            await check_format(self.client)  # A newer version may have run since this one began.
            # The lock on a data folder already proves that no other learner is alive.
            alone = self.settings.redis is None
            lease = await Lease.acquire(
                model.keys, self._directory.learner_id, self.settings.lease_seconds, force=alone
            )
            if lease is not None:
                self._learners[model.name] = Learner(model, lease, self.executor)
            return self._learners.get(model.name)

    async def _lead(self, model: Model, learner: Learner) -> None:
        logger.info("learning model %s", model.name)
        model.is_learner = True
        if self._stopping:
            learner.stop()
        try:
            await learner.run()
        finally:
            model.is_learner = False
            del self._learners[model.name]
