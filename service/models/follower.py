"""Keeping up with a model that another process learns."""

import logging
import time
from concurrent.futures import Executor

from ensemble.log.summary import UnusableSummary, ledger_of
from service.models.interim import INTERIM, fit_interim
from service.models.model import ServedModel
from service.store.snapshots import MissingPart, OtherVersion, UnusableSnapshot

logger = logging.getLogger(__name__)

_FOLLOWED_SECONDS = 10
# A leader that is running needs less than this to store a snapshot.
_PATIENCE_SECONDS = 2


class Follower:
    def __init__(self, model: ServedModel, executor: Executor) -> None:
        self._model = model
        self._executor = executor
        self._latest: bytes | None = None
        self._announced_at = float("-inf")
        self._waiting_since = float("inf")

    async def refresh(self) -> None:
        """Load the leader's latest snapshot, if it is new."""
        model = self._model
        if model.settings.role == "learner":
            await self._stand_by()
            return
        latest = await model.snapshots.latest()
        if latest is None:
            await self._do_without()
        elif latest != self._latest:
            await self._load(latest)
        await self._announce()

    async def _do_without(self) -> None:
        model = self._model
        accepted = (await model.log.counts())["accepted"]
        has_summary = await model.log.has_summary()
        if model.position > accepted and not has_summary:  # Redis was emptied.
            model.engine, model.made_for = model.spec.new_engine(), model.fingerprint
            self._latest = None
            self._serve_ready()
        elif model.position or not accepted or (model.is_loaded and not has_summary):
            self._serve_ready()
        else:
            model.is_loaded = False
            model.not_ready = "waiting for the learner's first snapshot"
            self._waiting_since = min(self._waiting_since, time.monotonic())
            if time.monotonic() - self._waiting_since > _PATIENCE_SECONDS:
                await self._use_own_model("the learner has stored no snapshot")

    async def _load(self, latest: bytes) -> None:
        model = self._model
        try:
            if (snapshot := await model.snapshots.load(to_learn=False)) is not None:
                model.engine, model.made_for, _ = snapshot
                self._serve_ready()
        except OtherVersion as error:
            await self._use_own_model(f"the learner's snapshot {error}")
        except UnusableSnapshot as error:
            if isinstance(error, MissingPart) and await model.snapshots.latest() != latest:
                return
            model.not_ready = f"the learner's snapshot {error}"
        self._latest = latest

    async def _use_own_model(self, reason: str) -> None:
        """Until the leader stores a snapshot that this process can use."""
        model = self._model
        if model.made_for != INTERIM or not model.is_loaded:
            logger.warning("model %s answers from an interim model: %s", model.name, reason)
        if not model.is_loaded:
            model.not_ready = f"fitting an interim model from the newest trips: {reason}"
            try:
                summary = await model.log.summary()
            except UnusableSummary:
                summary = None
            position = (await model.log.counts())["accepted"]
            model.engine = await fit_interim(model, self._executor, position, summary)
        model.made_for = INTERIM
        self._serve_ready()

    async def _stand_by(self) -> None:
        """A leader in waiting predicts nothing, so it loads the counts alone."""
        model = self._model
        latest = await model.snapshots.latest()
        try:
            if latest != self._latest and (summary := await model.log.summary()):
                model.engine = model.spec.new_engine()
                model.engine.adopt_ledger(ledger_of(summary))
        except UnusableSummary as error:
            logger.warning("the stored summary of model %s %s", model.name, error)
        self._latest, model.made_for = latest, model.fingerprint
        self._serve_ready()

    def _serve_ready(self) -> None:
        self._model.serve(self._model.engine)
        self._model.not_ready = None

    async def _announce(self) -> None:
        """Tell the leader that a replica is waiting, so that it publishes often."""
        if time.monotonic() - self._announced_at > _FOLLOWED_SECONDS / 3:
            self._announced_at = time.monotonic()
            await self._model.keys.run("follow", _FOLLOWED_SECONDS)
