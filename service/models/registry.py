"""All the models of this process, and which of them it learns."""

import asyncio
import logging
import math
from collections.abc import AsyncIterator, Mapping
from concurrent.futures import Executor
from contextlib import asynccontextmanager, suppress
from typing import Any

from ensemble.data.validation import TripValidator
from ensemble.errors import suggest
from ensemble.spec import ModelSpec
from service.errors import ServiceError, StoreError
from service.models.follower import Follower
from service.models.learning_loop import LearningLoop
from service.models.model import ServedModel
from service.models.predictor import Predictor
from service.models.saved_start import begin_as_saved
from service.settings import DEFAULT_MODEL, MODEL_NAME, MODEL_NAME_RULE, ServiceSettings
from service.store.connection import REDIS_FAULTS, ModelKeys, check_format, open_redis, take_format
from service.store.directory import Directory
from service.store.lease import Lease, LeaseLost
from service.store.rewrite import Rewriter
from service.store.saved_start import SavedStart
from service.store.secret import signing_secret
from service.workers.local import open_workers

logger = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_CENSUS_SECONDS = 1.0


@asynccontextmanager
async def open_registry(
    settings: ServiceSettings, specs: Mapping[str, ModelSpec], saved: SavedStart | None = None
) -> AsyncIterator["ModelRegistry"]:
    async with open_redis(settings) as client:
        if saved is not None:
            await begin_as_saved(client, saved, specs[DEFAULT_MODEL], settings)
        with open_workers(settings.workers, settings.dask) as executor:
            registry = ModelRegistry(client, settings, specs, executor)
            try:
                await registry.start()
                yield registry
            finally:
                await registry.stop()


class ModelRegistry:
    """A model with no spec of its own takes that of `default`."""

    def __init__(
        self,
        client: Any,
        settings: ServiceSettings,
        specs: Mapping[str, ModelSpec],
        executor: Executor,
    ) -> None:
        self.client = client
        self.settings = settings
        self.executor = executor
        self.models: dict[str, ServedModel] = {}
        self._predictors: dict[str, Predictor] = {}
        self._specs = specs
        self._validators = {name: TripValidator(spec.schema) for name, spec in specs.items()}
        self._secret = signing_secret(settings)
        self._directory = Directory(client, settings.max_models)
        self._learners: dict[str, LearningLoop] = {}
        self._learners_alive = 1
        self._acquiring = asyncio.Lock()
        self._tasks: list[asyncio.Task[None]] = []
        self._rewriter: Rewriter | None = None
        self._stopping = False

    async def start(self) -> None:
        try:
            await take_format(self.client)
            for name in self._specs:
                await self.model(name, create=True)
            await self._census()
        except REDIS_FAULTS as error:
            raise StoreError(f"cannot use Redis: {error}") from None
        self._tasks.append(asyncio.create_task(self._keep_census()))
        if self.settings.redis is None:
            self._rewriter = Rewriter(self.client, lambda: (m.keys for m in self.models.values()))

    async def stop(self) -> None:
        self._stopping = True
        for learner in self._learners.values():
            learner.stop()
        await asyncio.gather(*self._tasks)
        if self._rewriter is not None:
            await self._rewriter.stop()
        with suppress(*REDIS_FAULTS):
            await self._directory.check_out()

    async def reconfigure(self, specs: Mapping[str, ModelSpec]) -> None:
        """Each model goes on answering, and is rebuilt beside that if it has changed."""
        self._specs = specs
        self._validators = {name: TripValidator(spec.schema) for name, spec in specs.items()}
        for name, model in self.models.items():
            if (spec := specs.get(name, specs[DEFAULT_MODEL])) != model.spec:
                model.configure(spec)
                self._predictors[name] = Predictor(model)
        for name in specs:
            await self.model(name, create=True)

    def validator(self, name: str) -> TripValidator:
        """Also for a model that does not exist yet: a bad request must not create it."""
        return self._validators.get(name) or self._validators[DEFAULT_MODEL]

    async def model(self, name: str, *, create: bool = False) -> ServedModel:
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
            spec = self._specs.get(name, self._specs[DEFAULT_MODEL])
            model = ServedModel(ModelKeys(self.client, name), spec, self.settings, self._secret)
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

    async def _tend(self, model: ServedModel) -> None:
        """Learn the model whenever its lease is to be had, and otherwise follow it."""
        follower = Follower(model, self.executor)
        while not self._stopping:
            pause = _TICK_SECONDS
            try:
                if (learner := await self._try_to_lead(model)) is None:
                    await follower.refresh()
                else:
                    follower = Follower(model, self.executor)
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

    async def _try_to_lead(self, model: ServedModel) -> LearningLoop | None:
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
                self._learners[model.name] = LearningLoop(model, lease, self.executor)
            return self._learners.get(model.name)

    async def _lead(self, model: ServedModel, learner: LearningLoop) -> None:
        logger.info("learning model %s", model.name)
        model.is_learner = True
        if self._stopping:
            learner.stop()
        try:
            await learner.run()
        finally:
            model.is_learner = False
            del self._learners[model.name]
