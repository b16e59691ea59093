"""The loop that teaches a challenger, for as long as this process holds its lease.

It stays a little behind the followed model. Before it leaves a position, it votes on each trip that
the followed model predicted there, whether that trip still awaits its label or is further on in the
log. So both answers rest on the same labels, and no request waits for a challenger.
"""

import asyncio
import logging
import time
from collections import defaultdict, deque
from concurrent.futures import Executor

import orjson

from ensemble.log.challenger import ChallengerEngine, ChallengerReplay, vote_key
from ensemble.log.entries import Entry
from service.models.challenger import Challenger, report_of
from service.models.timing import SnapshotTiming
from service.models.turns import drive, while_leased
from service.store.lease import Lease
from service.store.snapshots import Snapshot, Snapshots, Trim, UnusableSnapshot

logger = logging.getLogger(__name__)

TRAIL_SECONDS = 3.0
"""A replica goes on predicting at a position for a while after the leader has left it."""

_BLOCK = 200
_IDLE_SECONDS = 0.2
_REPORT_SECONDS = 1.0


class ChallengerLoop:
    def __init__(self, challenger: Challenger, lease: Lease, executor: Executor) -> None:
        self._challenger = challenger
        self._store, self._log = challenger.store, challenger.followed.log
        self._followed, self._settings = challenger.followed, challenger.followed.settings
        self._lease = lease
        self._executor = executor
        self._snapshots = Snapshots(self._store.keys, self._followed.secret)
        self._learnt: deque[tuple[float, int]] = deque()
        # The trips to vote on at each position: ids of pending ones, and positions in the log.
        self._pending: defaultdict[int, set[str]] = defaultdict(set)
        self._later: defaultdict[int, list[int]] = defaultdict(list)
        self._pending_seen, self._log_seen = 0.0, 0
        self._used_votes: list[bytes] = []

    async def run(self) -> None:
        """Until the challenger is closed. What it has learnt since its snapshot is learnt again."""
        await while_leased(self._lease, self._learn(), self._challenger.closed())

    async def _learn(self) -> None:
        engine = await self._recover()
        engine.scheduler.use(self._executor)
        timing = SnapshotTiming(engine.ledger.position)
        self._log_seen, reported, report_at = timing.position, None, 0.0
        while True:
            position, spacing = engine.ledger.position, self._followed.spacing
            most = min(_BLOCK, min(await self._horizon(), spacing.next_after(position)) - position)
            entries = await self._log.read(position, most) if most > 0 else []
            if entries and entries[0].position > position + 1:
                return  # The log was trimmed past it, so it must begin anew.
            if entries:
                await self._learn_block(engine, entries)
            position, now = engine.ledger.position, time.monotonic()
            if position != reported and (now >= report_at or not entries):
                report = report_of(engine, self._challenger.made_for)
                await self._lease.write("report", orjson.dumps(report))
                reported, report_at = position, now + _REPORT_SECONDS
            is_due = timing.is_due(position, spacing, self._settings.checkpoint_seconds)
            if position != timing.position and is_due:
                with timing.taking(position):
                    await self._publish(engine)
            if not entries:
                await asyncio.sleep(_IDLE_SECONDS)

    async def _recover(self) -> ChallengerEngine:
        challenger = self._challenger
        await self._lease.write("enlist", challenger.name, 0)
        trimmed = await self._log.first_position() - 1
        accepted = (await self._log.counts())["accepted"]
        try:
            snapshot = await self._snapshots.load(to_learn=True)
        except UnusableSnapshot as error:
            logger.warning("challenger %s begins anew: the snapshot %s", challenger.name, error)
            snapshot = None
        if snapshot is not None and snapshot.made_for == challenger.made_for:
            stored = snapshot.engine
            if (
                isinstance(stored, ChallengerEngine)
                and trimmed <= stored.ledger.position <= accepted
            ):
                return stored
        await self._lease.write("enlist", challenger.name, 1)
        engine = await asyncio.to_thread(ChallengerEngine, challenger.spec)
        self._snapshots.forget()
        if trimmed:
            await self._followed.put_at_start(engine, after=trimmed)
            engine.compares_from = accepted
        return engine

    async def _horizon(self) -> int:
        """The position that the followed model had reached `TRAIL_SECONDS` ago."""
        learnt, now = self._learnt, time.monotonic()
        learnt.append((now, (await self._log.counts())["learnt"]))
        while len(learnt) > 1 and learnt[1][0] <= now - TRAIL_SECONDS:
            learnt.popleft()
        return learnt[0][1] if learnt[0][0] <= now - TRAIL_SECONDS else 0

    async def _learn_block(self, engine: ChallengerEngine, entries: list[Entry]) -> None:
        waiting = await self._trips_predicted_during(entries)
        votes = await self._store.votes([vote_key(entry) for entry in entries if _is_late(entry)])
        self._used_votes += votes
        served = await self._store.served(entries)
        replay = ChallengerReplay(engine, self._followed.log_for_threads, waiting, votes, served)
        await drive(replay.learn(entries), rest=1)
        self._lease.rest_on(entries[-1])
        await self._store.keep_votes(self._lease, replay.cast)

    async def _trips_predicted_during(self, entries: list[Entry]) -> dict[int, list[Entry]]:
        """The pending trips are read first, so one that is labelled meanwhile is in the log."""
        passed = range(entries[0].position - 1, entries[-1].position)
        async for until, trip_ids in self._store.predicted_since(self._pending_seen):
            async for entry in self._store.pending(trip_ids):
                if entry.predicted_at >= passed.start:
                    self._pending[entry.predicted_at].add(entry.trip_id)
            self._pending_seen = until
        trip_ids = [trip_id for position in passed for trip_id in self._pending.pop(position, ())]
        trips = [entry async for entry in self._store.pending(trip_ids)]
        async for block in self._log.blocks(self._log_seen, (await self._log.counts())["accepted"]):
            for entry in filter(_is_late, block):
                if entry.predicted_at >= passed.start:
                    self._later[entry.predicted_at].append(entry.position)
            self._log_seen = max([self._log_seen, *(entry.position for entry in block)])
        later = [at for position in passed for at in self._later.pop(position, ())]
        due: defaultdict[int, dict[bytes, Entry]] = defaultdict(dict)
        for entry in (*trips, *(await self._log.at(later)).values()):
            due[entry.predicted_at][vote_key(entry)] = entry
        return {position: list(trips.values()) for position, trips in due.items()}

    async def _publish(self, engine: ChallengerEngine) -> None:
        try:
            snapshot = Snapshot(engine, self._challenger.made_for)
            trim = Trim(await self._log.first_position())
            await self._snapshots.publish(snapshot, self._lease, self._followed.spacing, trim)
        except RecursionError:  # A tree too deep to pickle. Starting again would not help.
            logger.error("challenger %s could not be saved, and goes on", self._challenger.name)
            return
        await self._store.drop_votes(self._lease, self._used_votes)
        self._used_votes = []


def _is_late(entry: Entry) -> bool:
    """Whether the model had changed between the trip's prediction and its label."""
    has_moved = entry.predicted_at < entry.position - 1 or "overdue" in entry.details
    return entry.kind == "label" and has_moved
