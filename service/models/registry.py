"""All the models of this process: making, configuring and deleting them."""

import asyncio
import logging
from collections.abc import AsyncIterator, Coroutine, Mapping
from concurrent.futures import Executor
from contextlib import asynccontextmanager, suppress
from typing import Any

from ensemble.errors import ServiceError, StoreError, suggest
from ensemble.host.secret import signing_secret
from ensemble.host.settings import (
    DEFAULT_MODEL,
    MODEL_NAME,
    MODEL_NAME_RULE,
    ServiceSettings,
)
from ensemble.host.workers.local import open_workers
from ensemble.model.spec import ModelSpec
from ensemble.scores.results import ServiceStatus
from ensemble.trips.validation import TripValidator
from service.models.batcher import Batcher
from service.models.challengers import Challengers
from service.models.leadership import Leadership
from service.models.model import ServedModel
from service.models.predictor import Predictor
from service.store.challengers import delete_challenger
from service.store.connection import REDIS_FAULTS, open_redis, take_format
from service.store.deletion import (
    OpenedKeys,
    begin_deletion,
    finish_deletion,
    is_unfinished,
    read_marks,
)
from service.store.directory import Directory
from service.store.rewrite import Rewriter
from service.store.saved_start import SavedStart, begin_as_saved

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
        # A pool starts at its first fit. No leader waits behind the fit of a challenger.
        with open_workers(settings.workers, settings.dask) as executor, open_workers(1) as spare:
            registry = ModelRegistry(client, settings, specs, executor, spare)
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
        challengers_executor: Executor | None = None,
    ) -> None:
        self.client = client
        self.settings = settings
        self.executor = executor
        self.models: dict[str, ServedModel] = {}
        self._predictors: dict[str, Predictor] = {}
        self._take(specs)
        self._secret = signing_secret(settings)
        self._directory = Directory(client, settings.max_models)
        self._challengers = Challengers(self._directory.leader_id, challengers_executor or executor)
        self._leadership = Leadership(self._directory.leader_id, self.models, executor)
        self._tasks: set[asyncio.Task[None]] = set()
        self._deletions: dict[str, asyncio.Task[None]] = {}
        self._checked_together: Batcher[str, bool] = Batcher(self._close_deleted)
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
        self._spawn(self._keep_census())
        if self.settings.redis is None:
            self._rewriter = Rewriter(self.client, lambda: (m.keys for m in self.models.values()))

    async def stop(self) -> None:
        self._stopping = True
        self._leadership.stop()
        await asyncio.gather(*self._tasks, self._challengers.stop())
        # The next start finishes them. More than once, since redis-py can swallow it.
        while unfinished := [task for task in self._deletions.values() if task.cancel()]:
            await asyncio.wait(unfinished, timeout=_TICK_SECONDS)
        if self._rewriter is not None:
            await self._rewriter.stop()
        with suppress(*REDIS_FAULTS):
            await self._directory.check_out()

    async def reconfigure(self, specs: Mapping[str, ModelSpec]) -> None:
        """Each model goes on answering, and is rebuilt beside that if it has changed."""
        # First, so that a configuration with too many models changes nothing.
        await self._directory.require_room(*(n for n, spec in specs.items() if not spec.follows))
        self._take(specs)
        for name, model in list(self.models.items()):
            if not self._may_serve(name):
                self._close(name)
            elif (spec := specs.get(name, specs[DEFAULT_MODEL])) != model.spec:
                model.configure(spec)
                self._predictors[name] = Predictor(model)
        for name in self._specs:
            await self.model(name, create=True)
        self._configure_challengers()

    def _take(self, specs: Mapping[str, ModelSpec]) -> None:
        self._specs = {name: spec for name, spec in specs.items() if not spec.follows}
        self._challenger_specs = {name: spec for name, spec in specs.items() if spec.follows}
        self._validators = {name: TripValidator(spec.schema) for name, spec in specs.items()}

    def _configure_challengers(self) -> None:
        if not self._stopping:
            self._challengers.configure(self._challenger_specs, self.models)

    async def status(self, name: str) -> ServiceStatus:
        """Of a model or of a challenger."""
        if (challenger := self._challengers.by_name.get(name)) is not None:
            return await challenger.status()
        model = await self.model(name)
        comparisons = await self._challengers.comparisons(model)
        status = await model.status()
        return {**status, "comparisons": comparisons} if comparisons else status

    def validator(self, name: str) -> TripValidator:
        """Also for a model that does not exist yet: a bad request must not create it."""
        return self._validators.get(name) or self._validators[DEFAULT_MODEL]

    async def model(self, name: str, *, create: bool = False) -> ServedModel:
        # Another process may have deleted it since the last census.
        if name in self.models and name not in self._specs:
            await self._checked_together(name)
        if name in self.models:
            return self.models[name]
        _check_name(name)
        if (spec := self._challenger_specs.get(name)) is not None:
            detail = (
                f"model {name!r} is a challenger: it learns from {spec.follows!r} and has only "
                "a /status; send this request to the model that it follows"
            )
            raise ServiceError(409, detail, field="name")
        if not self._may_serve(name):
            detail = (
                f"no model is named {name!r}{suggest(name, self._specs)}; this service has only "
                "the models of its configuration (declared_models_only)"
            )
            raise ServiceError(404, detail, field="name")
        if (model := await self._open(name, create=create)) is None:
            raise self._unknown(name)
        return model

    async def predictor(self, name: str) -> Predictor:
        """A model comes into being with its first trip."""
        await self.model(name, create=True)
        return self._predictors[name]

    async def delete(self, name: str) -> None:
        _check_name(name)
        if name == DEFAULT_MODEL:
            detail = "the default model cannot be deleted; to empty it, retract its labels"
            raise ServiceError(409, detail, field="name")
        if name in self._specs or name in self._challenger_specs:
            detail = (
                f"take [models.{name}] out of the configuration and send SIGHUP, then delete it"
            )
            raise ServiceError(409, detail, field="name")
        listed = await self._directory.models()
        was_challenger = await delete_challenger(self.client, name, listed)
        if name not in listed:
            if was_challenger:
                return
            raise self._unknown(name)
        mark = await begin_deletion(self.client, name)
        self._close(name)
        await asyncio.shield(self._finish_deletion(name, mark))
        logger.info("model %s is deleted", name)

    def _may_serve(self, name: str) -> bool:
        if name in self._challenger_specs:
            return False
        return name in self._specs or not self.settings.declared_models_only

    def _unknown(self, name: str) -> ServiceError:
        detail = f"no model is named {name!r}{suggest(name, self.models)}"
        return ServiceError(404, detail, field="name")

    async def _open(self, name: str, *, create: bool) -> ServedModel | None:
        # The mark is read before the directory, so a model that is deleted between stays deleted.
        while is_unfinished(mark := (await read_marks(self.client, [name]))[0]):
            finishing = self._finish_deletion(name, mark)
            if not create:
                return None
            await asyncio.shield(finishing)
        if create:
            await self._directory.add(name)
        elif name not in await self._directory.models():
            return None
        if name not in self.models:
            spec = self._specs.get(name, self._specs[DEFAULT_MODEL])
            keys = OpenedKeys(self.client, name, mark)
            model = ServedModel(keys, spec, self.settings, self._secret)
            self.models[name], self._predictors[name] = model, Predictor(model)
            self._spawn(self._leadership.tend(model))
        return self.models[name]

    def _close(self, name: str) -> None:
        if (model := self.models.pop(name, None)) is not None:
            del self._predictors[name]
            model.is_closed = True
            self._leadership.give_up(model)

    async def _close_deleted(self, names: list[str]) -> list[bool]:
        """Returns whether each was deleted."""
        held = {name: self.models[name] for name in names if name in self.models}
        marks = await read_marks(self.client, list(held))
        for (name, model), mark in zip(held.items(), marks, strict=True):
            if mark and mark != model.keys.mark and not model.is_closed:
                self._close(name)
        return [name not in held or held[name].is_closed for name in names]

    def _finish_deletion(self, name: str, mark: str) -> asyncio.Task[None]:
        def ended(task: asyncio.Task[None]) -> None:
            del self._deletions[mark]
            if not task.cancelled() and (error := task.exception()):
                logger.warning("model %s is not yet deleted: %s", name, type(error).__name__)

        if mark not in self._deletions:
            finishing = finish_deletion(self.client, self._directory, name, mark)
            self._deletions[mark] = asyncio.create_task(finishing)
            self._deletions[mark].add_done_callback(ended)
        return self._deletions[mark]

    def _spawn(self, duty: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(duty))
        task.add_done_callback(self._tasks.discard)

    async def _census(self) -> None:
        listed = await self._directory.models()
        await self._close_deleted(list(self.models))
        for name in sorted({*listed, *self._specs} - self.models.keys()):
            if self._may_serve(name):
                with suppress(ServiceError):
                    await self._open(name, create=name in self._specs)
            elif is_unfinished(mark := (await read_marks(self.client, [name]))[0]):
                self._finish_deletion(name, mark)
        self._configure_challengers()
        if self.settings.role != "api" and self.settings.redis is not None:
            self._leadership.share_among(await self._directory.check_in())
        for name in self.models.keys() - listed:  # Redis has lost it.
            with suppress(ServiceError):
                await self._directory.add(name)
                if await self._close_deleted([name]) == [True]:  # Or it was deleted just now.
                    await self._directory.remove(name)

    async def _keep_census(self) -> None:
        while not self._stopping:
            for _ in range(round(_CENSUS_SECONDS / _TICK_SECONDS)):
                await asyncio.sleep(0 if self._stopping else _TICK_SECONDS)
            with suppress(*REDIS_FAULTS):
                if not self._stopping:
                    await self._census()


def _check_name(name: str) -> None:
    if not MODEL_NAME.fullmatch(name):
        raise ServiceError(422, f"name: {MODEL_NAME_RULE}", field="name")
