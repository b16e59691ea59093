"""Keeping up with a model that another process learns."""

import logging
import time

from service.models.model import ServedModel
from service.store.snapshots import MissingPart, UnusableSnapshot
from service.store.summary import UnusableSummary, ledger_of

logger = logging.getLogger(__name__)

_FOLLOWED_SECONDS = 10


class Follower:
    def __init__(self, model: ServedModel) -> None:
        self._model = model
        self._latest: bytes | None = None
        self._announced_at = float("-inf")

    async def refresh(self) -> None:
        """Load the learner's latest snapshot, if it is new."""
        model = self._model
        if model.settings.role == "learner":
            await self._stand_by()
            return
        latest = await model.snapshots.latest()
        if latest is None:
            if not await model.log.has_summary():
                if model.position > (await model.log.counts())["accepted"]:  # Redis was emptied.
                    model.engine, self._latest = model.spec.new_engine(), None
                self._serve_ready()
            elif not model.is_loaded:
                model.not_ready = "waiting for the learner's first snapshot"
        elif latest != self._latest:
            try:
                if (engine := await model.snapshots.load(to_learn=False)) is not None:
                    model.engine = engine
                    self._serve_ready()
                self._latest = latest
            except UnusableSnapshot as error:
                replaced = (
                    isinstance(error, MissingPart) and await model.snapshots.latest() != latest
                )
                if not replaced:
                    model.not_ready = f"the learner's snapshot {error}"
                    self._latest = latest
        await self._announce()

    async def _stand_by(self) -> None:
        """A learner in waiting predicts nothing, so it loads the counts alone."""
        model = self._model
        latest = await model.snapshots.latest()
        try:
            if latest != self._latest and (summary := await model.log.summary()):
                model.engine = model.spec.new_engine()
                model.engine.adopt_ledger(ledger_of(summary))
        except UnusableSummary as error:
            logger.warning("the stored summary of model %s %s", model.name, error)
        self._latest = latest
        self._serve_ready()

    def _serve_ready(self) -> None:
        self._model.serve(self._model.engine)
        self._model.not_ready = None

    async def _announce(self) -> None:
        """Tell the learner that a replica is waiting, so that it publishes often."""
        if time.monotonic() - self._announced_at > _FOLLOWED_SECONDS / 3:
            self._announced_at = time.monotonic()
            await self._model.keys.run("follow", _FOLLOWED_SECONDS)
