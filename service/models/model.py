"""One named model, as this process serves it."""

import asyncio
from contextlib import suppress

from ensemble.engine import Engine
from ensemble.metrics.events import DriftReply
from ensemble.metrics.results import ServiceStatus, Status
from ensemble.spec import ModelSpec
from ensemble.status import status
from service.errors import ServiceError
from service.settings import ServiceSettings
from service.store.connection import ModelKeys
from service.store.label_log import LabelLog
from service.store.snapshots import Snapshots
from service.store.travellers import TravellerStore
from service.store.trips import TripStore

_POLL_SECONDS = 0.05


class ServedModel:
    """Requests and the learner share one event loop, so the engine needs no lock."""

    def __init__(
        self, keys: ModelKeys, spec: ModelSpec, settings: ServiceSettings, secret: bytes
    ) -> None:
        self.name = keys.model
        self.keys = keys
        self.spec = spec
        self.settings = settings
        self.engine = spec.new_engine()
        self.log = LabelLog(keys)
        self.trips = TripStore(keys, settings, spec)
        self.travellers = TravellerStore(keys)
        self.snapshots = Snapshots(keys, secret, spec.fingerprint)
        self.is_learner = False
        self.standing_still = asyncio.Lock()
        """Held while another thread packs the engine."""
        self.has_news = False
        """Whether the ledger has changed since the last snapshot, other than by labels."""
        self.is_loaded = False
        self.not_ready: str | None = "starting"
        self.position = 0
        """The labels that this process predicts with."""
        self._moved = asyncio.Event()

    async def label(self, trip_id: str, mode: str, *, wait: bool = False) -> str:
        outcome, position = await self.trips.label(trip_id, mode)
        if wait:
            await self.until_learnt(position, here=True)
        return outcome

    async def erase(self, traveller_id: str) -> bool:
        return await self.travellers.erase(traveller_id)

    async def status(self) -> ServiceStatus:
        state: Status = {**status(self.engine), "labels_seen": self.position}
        # Read after the engine, so that it never looks ahead of what was accepted.
        counts = await self.log.counts()
        return {
            "model": self.name,
            "ready": self.not_ready is None,
            "state": self.not_ready or ("learning" if self.is_learner else "following"),
            "labels_accepted": counts["accepted"],
            "labels_duplicate": counts["duplicate"],
            "labels_unknown": counts["unknown"],
            "pending_trips": await self.trips.pending(),
            **state,
        }

    def events(self, limit: int, before: int | None, kind: str | None) -> DriftReply:
        matching = [
            event
            for event in reversed(self.engine.ledger.events)
            if (before is None or event["id"] < before) and kind in (None, event["type"])
        ]
        more = len(matching) > limit
        return {"events": matching[:limit], "next": matching[limit - 1]["id"] if more else None}

    def serve(self, engine: Engine) -> None:
        """Predict with this engine, as it now stands."""
        self.engine = engine
        self.position = engine.ledger.labels
        self.is_loaded = True
        self._moved.set()
        self._moved = asyncio.Event()

    async def until_loaded(self) -> None:
        """A model that has labels must not answer as if it had none."""
        for _ in range(round(5 / _POLL_SECONDS)):
            if self.is_loaded:
                return
            await self._next_move()
        detail = f"model {self.name!r} is not ready: {self.not_ready}"
        raise ServiceError(503, detail, retry_after=1)

    async def until_learnt(self, position: int, *, here: bool) -> None:
        deadline = asyncio.get_running_loop().time() + self.settings.wait_seconds
        while self.position < position:
            if not here and not self.is_learner and (await self.log.counts())["learnt"] >= position:
                return
            if asyncio.get_running_loop().time() > deadline:
                raise ServiceError(
                    503,
                    "stored, but no learner has got to it yet; asking again with the same trip_id "
                    "learns nothing twice",
                    retry_after=5,
                )
            await self._next_move()

    async def _next_move(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_POLL_SECONDS):
                await self._moved.wait()
