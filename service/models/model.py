"""One named model, as this process serves it."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ensemble.errors import ServiceError
from ensemble.host.settings import ServiceSettings
from ensemble.labels.share_query import SharesQuery
from ensemble.labels.shares import estimate_shares
from ensemble.log.checkpoints import Spacing
from ensemble.log.replay import at_start
from ensemble.log.selection import Selection
from ensemble.model.engine import Engine
from ensemble.model.spec import ModelSpec
from ensemble.model.status import status
from ensemble.scores.events import DriftReply
from ensemble.scores.results import RebuildStatus, Retraction, ServiceStatus, Status
from ensemble.scores.shares import Shares
from ensemble.trips.rows import Row
from ensemble.trips.trip import Trip
from service.models.batcher import Batcher
from service.store.deletion import ModelDeleted, OpenedKeys
from service.store.label_log import LabelLog, LogForThreads
from service.store.labels import Label, LabelStore
from service.store.removals import RemovalStore
from service.store.shares import read_sums
from service.store.snapshots import Snapshots
from service.store.travellers import TravellerStore
from service.store.trips import TripStore

_POLL_SECONDS = 0.05


class ServedModel:
    """Requests and the leader share one event loop, so the engine needs no lock."""

    def __init__(
        self, keys: OpenedKeys, spec: ModelSpec, settings: ServiceSettings, secret: bytes
    ) -> None:
        self.name = keys.model
        self.keys = keys
        self.settings = settings
        self.configure(spec)
        self.engine = spec.new_engine()
        self.made_for = self.fingerprint
        """The configuration of the engine in use."""
        self.log = LabelLog(keys)
        self.log_for_threads = LogForThreads(self.log)
        self.removals = RemovalStore(keys)
        self.travellers = TravellerStore(keys)
        self.secret = secret
        self.snapshots = Snapshots(keys, secret, lambda engine: engine is self.engine)
        self.is_closed = False
        """Whether it is deleted, or no longer among the models that may be served."""
        self.is_leader = False
        self.is_rebuilding = False
        self.standing_still = asyncio.Lock()
        """Held while a snapshot is stored."""
        self.has_news = False
        """Whether the ledger has changed since the last snapshot, other than by labels."""
        self.is_loaded = False
        self.not_ready: str | None = "starting"
        self.position = 0
        """The log entries that this process predicts with."""
        self._labels_seen = 0
        self._moved = asyncio.Event()
        self._wanted = 0
        self._is_wanted = asyncio.Event()

    def configure(self, spec: ModelSpec) -> None:
        """The engine in use goes on until the leader has rebuilt one for this configuration."""
        self.spec, self.fingerprint = spec, spec.fingerprint
        self.trips = TripStore(self.keys, self.settings, spec)
        self.labels = LabelStore(self.keys, self.settings, spec)
        self._accepted_together = Batcher(self.labels.accept_first)

    @property
    def is_interim(self) -> bool:
        """Whether another model answers in the place of the configured one."""
        return self.made_for != self.fingerprint

    @property
    def spacing(self) -> Spacing:
        return Spacing.of(self.spec, self.settings.log_retention)

    async def put_at_start(
        self, engine: Engine, known: Mapping[str, Any] | None = None, after: int | None = None
    ) -> None:
        await asyncio.to_thread(at_start, engine, self.log_for_threads, known, after)

    async def label(
        self,
        trip_id: str,
        mode: str,
        source: str | None = None,
        *,
        correct: bool = False,
        wait: bool = False,
    ) -> str:
        label = Label(trip_id, mode, source)
        outcome, position = "accepted", await self._accepted_together(label)
        if position is None:
            outcome, position = await self.labels.label(label, correct=correct)
        if wait:
            await self.until_learnt(position)
        return outcome

    async def retract(self, selection: Selection, *, dry_run: bool, wait: bool) -> Retraction:
        await self.removals.select(selection)
        first, seen = await self.log.first_position(), self.engine.first_entries
        usable = (c for c in self.snapshots.checkpoints if c.configuration == self.fingerprint)
        exact = selection.is_exact(seen, first, [each.position for each in usable])
        if not dry_run:
            await self.removals.retract(selection.retraction(seen, first))
        if wait and not dry_run:
            await self._until_rebuilt()
        return {"retracted": len(selection.positions), "dry_run": dry_run, "exact": exact}

    async def shares(self, query: SharesQuery) -> Shares:
        query.check(self.spec.shares, self.spec.share_categories)
        sums, modes = await read_sums(self.keys, query), self.engine.schema.modes
        return await asyncio.to_thread(estimate_shares, sums, modes, query, self.spec.shares)

    async def erase(self, traveller_id: str) -> bool:
        return await self.travellers.erase(traveller_id)

    async def status(self) -> ServiceStatus:
        state: Status = {**status(self.engine), "labels_seen": self._labels_seen}
        is_interim = self.is_interim
        was_rebuilding = self.is_rebuilding or is_interim
        # Read after the engine, so that it never looks ahead of what was accepted.
        counts = await self.log.counts()
        rebuild: RebuildStatus | None = None
        if was_rebuilding or counts["removals_asked"] > counts["removals_done"]:
            rebuild = {"position": counts["rebuilt_to"], "of": counts["accepted"]}
        return {
            "model": self.name,
            "ready": self.not_ready is None,
            "state": self.not_ready or ("learning" if self.is_leader else "following"),
            "labels_accepted": counts["accepted"] - counts["edits"],
            "labels_corrected": counts["corrected"],
            "labels_removed": counts["removed"],
            "labels_duplicate": counts["duplicate"],
            "labels_unknown": counts["unknown"],
            "pending_trips": await self.trips.pending(),
            "pending_dropped": counts["dropped"],
            "log_position": counts["accepted"],
            "rebuild": rebuild,
            "interim": is_interim,
            **state,  # type: ignore[typeddict-item]  # mypy would have it hold `comparisons`.
            "expected_accuracy": await self.trips.expected_accuracy(),
        }

    def left_out(self, trip: Trip) -> dict[str, dict[str, str]]:
        """The field of an answer that names the values which the model cannot use, if any."""
        causes = self.engine.schema.left_out(trip["features"])
        return {"left_out": causes} if causes else {}

    def missing(self, row: Row) -> dict[str, list[str]]:
        """The field that names what the model usually gets and this trip lacks, if anything."""
        names = self.engine.presence.missing(row)
        return {"missing": names} if names else {}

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
        self.position, self._labels_seen = engine.ledger.position, engine.ledger.labels
        self.is_loaded = True
        self._moved.set()
        self._moved = asyncio.Event()

    async def until_loaded(self) -> None:
        """A model that has labels must not answer as if it had none, or only its first few."""
        for _ in range(round(5 / _POLL_SECONDS)):
            if self.is_loaded:
                return
            await self._next_move()
        detail = f"model {self.name!r} is not ready: {self.not_ready}"
        raise ServiceError(503, detail, retry_after=1)

    async def until_wanted(self, seconds: float) -> None:
        """Returns after that time, or as soon as a request here waits for the leader."""
        if self._wanted <= self.position:
            self._is_wanted.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._is_wanted.wait()

    async def until_learnt(self, position: int) -> None:
        """Until this process predicts with the log up to there."""
        deadline = self._want(position)
        while self.position < position:
            await self._next_move_before(deadline)

    async def until_reached(self, position: int) -> None:
        """As `until_learnt`, for as long as it takes."""
        while self.position < position:
            await self._next_move()

    async def until_answered(self, position: int) -> None:
        """Until the leader has stored its predictions for the log's trips up to there.

        Only Redis can tell. This process may be ahead of the leader, with an interim model of
        its own, or with a block that it learnt just as it lost the lease.
        """
        deadline = self._want(position)
        while self.is_leader and self.position < position:
            await self._next_move_before(deadline)
        while (await self.log.counts())["learnt"] < position:
            await self._next_move_before(deadline)

    def _want(self, position: int) -> float:
        """Tell the leader that a request waits. Returns when the request gives up."""
        if position > self.position:
            self._wanted = max(self._wanted, position)
            self._is_wanted.set()
        return time.monotonic() + self.settings.wait_seconds

    async def _next_move_before(self, deadline: float) -> None:
        if time.monotonic() > deadline:
            detail = (
                "no learner has got to the latest labels yet; what is stored stays, and asking "
                "again with the same trip_id learns nothing twice"
            )
            raise ServiceError(503, detail, retry_after=5)
        await self._next_move()

    async def _until_rebuilt(self) -> None:
        asked = (await self.log.counts())["removals_urgent"]
        try:
            async with asyncio.timeout(self.settings.wait_seconds):
                while (await self.log.counts())["removals_done"] < asked:
                    await self._next_move()
                async with self.standing_still:  # The leader holds it until it has changed over.
                    return
        except TimeoutError:
            detail = (
                "the labels are retracted, but the rebuild goes on; /status shows how far it is"
            )
            raise ServiceError(503, detail, retry_after=5) from None

    async def _next_move(self) -> None:
        if self.is_closed:
            raise ModelDeleted(self.name)
        with suppress(TimeoutError):
            async with asyncio.timeout(_POLL_SECONDS):
                await self._moved.wait()
