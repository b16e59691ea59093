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
from contextlib import suppress

import orjson

from ensemble.log.challenger import ChallengerEngine
from ensemble.log.entries import Entry
from service.models.challenger import Challenger, report_of
from service.models.turns import Pace, run_until_one_ends, settle
from service.store.challengers import Vote, vote_key
from service.store.connection import REDIS_FAULTS
from service.store.lease import Lease, LeaseLost
from service.store.snapshots import Snapshot, Snapshots, UnusableSnapshot

logger = logging.getLogger(__name__)

TRAIL_SECONDS = 3.0
"""A replica goes on predicting at a position for a while after the learner has left it."""

_BLOCK = 200
_IDLE_SECONDS = 0.2
_REPORT_SECONDS = 1.0
# Snapshots take at most one part in this many of the time.
_WORK_PER_SNAPSHOT = 20


class ChallengerLoop:
    def __init__(
        self, challenger: Challenger, lease: Lease, executor: Executor, secret: bytes
    ) -> None:
        self._challenger = challenger
        self._store, self._log = challenger.store, challenger.followed.log
        self._settings = challenger.followed.settings
        self._lease = lease
        self._executor = executor
        self._snapshots = Snapshots(self._store.keys, secret)
        self._pace = Pace()
        self._learnt: deque[tuple[float, int]] = deque()
        # The trips to vote on at each position: ids of pending ones, and positions in the log.
        self._pending: defaultdict[int, set[str]] = defaultdict(set)
        self._later: defaultdict[int, list[int]] = defaultdict(list)
        self._pending_seen, self._log_seen = 0.0, 0
        self._used_votes: list[bytes] = []

    async def run(self) -> None:
        """Until the challenger is closed. What it has learnt since its snapshot is learnt again."""
        try:
            await run_until_one_ends(self._learn(), self._keep_lease(), self._challenger.closed())
        finally:
            with suppress(LeaseLost, *REDIS_FAULTS):
                await self._lease.release()

    async def _keep_lease(self) -> None:
        while True:
            await asyncio.sleep(self._settings.lease_seconds / 5)
            await self._lease.renew()

    async def _learn(self) -> None:
        engine = await self._recover()
        engine.scheduler.use(self._executor)
        published = self._log_seen = engine.ledger.position
        publish_at = time.monotonic() + self._settings.checkpoint_seconds
        reported, report_at = None, 0.0
        while True:
            position = engine.ledger.position
            most = min(_BLOCK, await self._horizon() - position)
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
            if position != published and now >= publish_at:
                await self._publish(engine)
                pause = (time.monotonic() - now) * _WORK_PER_SNAPSHOT
                published, publish_at = (
                    position,
                    now + max(self._settings.checkpoint_seconds, pause),
                )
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
        if trimmed:
            engine.start_after(trimmed, await self._log.edits_before(trimmed + 1))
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
        due = await self._trips_predicted_during(entries)
        late = [vote_key(entry) for entry in entries if _is_late(entry)]
        votes, served = await self._store.votes(late), await self._store.served(entries)
        self._used_votes += votes
        cast: dict[bytes, Vote] = {}
        for entry, row in zip(entries, engine.prepare([e.trip for e in entries]), strict=True):
            waiting = list(due.pop(entry.position - 1, {}).values())
            cast |= await self._vote(engine, [e for e in waiting if "overdue" in e.details])
            await settle(engine)
            cast |= await self._vote(engine, [e for e in waiting if "overdue" not in e.details])
            key = vote_key(entry)
            vote = cast.pop(key, None) or votes.get(key)
            engine.follow(entry, row, served.get(entry.position), vote)
            await self._pace.keep()
        self._lease.rest_on(entries[-1])
        await self._store.keep_votes(self._lease, cast)

    async def _vote(self, engine: ChallengerEngine, entries: list[Entry]) -> dict[bytes, Vote]:
        votes = {}
        for start in range(0, len(entries), _BLOCK):
            some = entries[start : start + _BLOCK]
            for entry, row in zip(some, engine.prepare([e.trip for e in some]), strict=True):
                votes[vote_key(entry)] = engine.predict(row).to_plain()
                await self._pace.keep()
        return votes

    async def _trips_predicted_during(self, entries: list[Entry]) -> dict[int, dict[bytes, Entry]]:
        """The pending trips are read first, so one that is labelled meanwhile is in the log."""
        passed = range(entries[0].position - 1, entries[-1].position)
        async for until, trip_ids in self._store.predicted_since(self._pending_seen):
            async for entry in self._store.pending(trip_ids):
                if entry.predicted_at >= passed.start:
                    self._pending[entry.predicted_at].add(entry.trip_id)
                await self._pace.keep()
            self._pending_seen = until
        trip_ids = [trip_id for position in passed for trip_id in self._pending.pop(position, ())]
        trips = [entry async for entry in self._store.pending(trip_ids)]
        async for block in self._log.blocks(self._log_seen, (await self._log.counts())["accepted"]):
            for entry in filter(_is_late, block):
                if entry.predicted_at >= passed.start:
                    self._later[entry.predicted_at].append(entry.position)
            self._log_seen = max([self._log_seen, *(entry.position for entry in block)])
            await self._pace.keep()
        later = [at for position in passed for at in self._later.pop(position, ())]
        due: defaultdict[int, dict[bytes, Entry]] = defaultdict(dict)
        for entry in (*trips, *(await self._log.at(later)).values()):
            due[entry.predicted_at][vote_key(entry)] = entry
        return due

    async def _publish(self, engine: ChallengerEngine) -> None:
        try:
            snapshot = Snapshot(engine, self._challenger.made_for)
            await self._snapshots.publish(snapshot, self._lease, 0)
        except RecursionError:  # A tree too deep to pickle. Starting again would not help.
            logger.error("challenger %s could not be saved, and goes on", self._challenger.name)
            return
        await self._store.drop_votes(self._lease, self._used_votes)
        self._used_votes = []


def _is_late(entry: Entry) -> bool:
    """Whether the model had changed between the trip's prediction and its label."""
    has_moved = entry.predicted_at < entry.position - 1 or "overdue" in entry.details
    return entry.kind == "label" and has_moved
