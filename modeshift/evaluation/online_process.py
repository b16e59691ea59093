"""An evaluation's online members, at work in another process and ahead of the ensemble.

They depend on the trips and on no other member, so their votes come out the same wherever they
are cast. Each is still cast before its trip's label is learnt.
"""

import pickle
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from uuid import UUID, uuid4

from ensemble.members.base import MemberContext, Vote
from ensemble.members.online import CATCH_UP, OnlineMember
from ensemble.members.retraining.scheduler import Scheduler
from ensemble.model.engine import Engine
from ensemble.scores.events import Event
from ensemble.scores.results import MemberState
from ensemble.scores.rolling import NO_PICK
from ensemble.trips.cache import Cache
from ensemble.trips.rows import Row
from ensemble.trips.trip import all_features
from modeshift.evaluation.packed_rows import PackedRow, block_of, pack

Labelled = list[tuple[PackedRow, str]]

# The members stay in the worker, which sends a copy back this often in case it is lost.
_TASKS_A_COPY = 8


@dataclass
class _Turns:
    """What one member did, in order."""

    votes: deque[Vote | Exception] = field(default_factory=deque)
    lessons: deque[Event | Exception | None] = field(default_factory=deque)


class OnlineProcess:
    """For a new engine that predicts each trip once, and learns it `delay` trips later."""

    def __init__(self, engine: Engine, delay: int, worker: Executor) -> None:
        self._engine, self._worker = engine, worker
        members = {at: m for at, m in enumerate(engine.members) if isinstance(m, OnlineMember)}
        self._state = pickle.dumps(_Copy(engine, list(members.values()), delay))
        self._stand_ins = {at: _StandIn(m, engine.context) for at, m in members.items()}
        for at, stand_in in self._stand_ins.items():
            engine.members[at] = stand_in
        self._since_state: list[Labelled | None] = []
        self._last_task = uuid4()
        self._in_order = ThreadPoolExecutor(1)
        self._under_way: deque[Future[list[_Turns]]] = deque()

    def send(self, labelled: Sequence[tuple[Row, str]] | None) -> None:
        """The next trips with their modes, or None once there are no more."""
        trips = None
        if labelled is not None:
            rows, modes = zip(*labelled, strict=True)
            trips = list(zip(pack(rows), modes, strict=True))
        self._under_way.append(self._in_order.submit(self._advance, trips))

    def receive(self) -> None:
        """Wait for the turns that the oldest `send` led to."""
        turns = self._under_way.popleft().result()
        for stand_in, its in zip(self._stand_ins.values(), turns, strict=True):
            stand_in.turns.votes += its.votes
            stand_in.turns.lessons += its.lessons

    def give_back(self) -> None:
        """Once the engine has learnt every trip, it gets the members themselves again."""
        for at, member in zip(self._stand_ins, pickle.loads(self._state).members, strict=True):
            self._engine.members[at] = member.within(self._engine.context)

    def close(self) -> None:
        self._in_order.shutdown(wait=False, cancel_futures=True)

    def _advance(self, trips: Labelled | None) -> list[_Turns]:
        self._since_state.append(trips)
        send_back = trips is None or len(self._since_state) == _TASKS_A_COPY
        last, self._last_task = self._last_task, uuid4()
        task = partial(_take_turns, self._last_task, send_back)
        # A new worker, be it the first or one in place of a lost one, has to catch up.
        if (done := self._worker.submit(task, last, [trips]).result()) is None:
            done = self._worker.submit(task, self._state, self._since_state).result()
        assert done is not None
        state, turns = done
        if state is not None:
            self._state, self._since_state = state, []
        return turns


_left_by: dict[UUID, "_Copy"] = {}
"""In a worker: the members as its last task left them."""


def _take_turns(
    task: UUID, send_back: bool, start: UUID | bytes, batches: list[Labelled | None]
) -> tuple[bytes | None, list[_Turns]] | None:
    """Returns the turns of the last batch, or None if this worker did not run the task `start`."""
    copy = pickle.loads(start) if isinstance(start, bytes) else _left_by.pop(start, None)
    if copy is None:
        return None
    for trips in batches:
        turns = copy.take_turns(trips)
    if trips is not None:
        _left_by[task] = copy
    return pickle.dumps(copy, pickle.HIGHEST_PROTOCOL) if send_back else None, turns


class _Copy:
    """The online members, with as much of an engine as they read."""

    def __init__(self, engine: Engine, members: list[OnlineMember], delay: int) -> None:
        settings = engine.settings
        cache = Cache(min(settings.cache_trips, CATCH_UP), settings.cache_cells)
        self._context = MemberContext(
            deepcopy(engine.schema), cache, Scheduler(cache, 0), settings.seed
        )
        self.members = [member.within(self._context) for member in members]
        self._delay = delay
        self._unlabelled: Labelled = []

    def take_turns(self, new: Labelled | None) -> list[_Turns]:
        turns = [_Turns() for _ in self.members]
        trips = [*self._unlabelled, *(new or ())]
        rows = block_of(self._context.schema, [row for row, _ in trips]).rows()
        learnt = 0
        for at in range(len(self._unlabelled), len(trips)):
            if self._context.cache.count:  # An engine that has no label asks nobody.
                self._vote(rows[at], turns)
            if at >= self._delay:
                self._learn(rows[learnt], trips[learnt][1], turns)
                learnt += 1
        for at in range(learnt, len(trips)) if new is None else ():
            self._learn(rows[at], trips[at][1], turns)
        self._unlabelled = trips[learnt:]
        self._context.cache.release(self._context.cache.count)
        return turns

    def _vote(self, row: Row, turns: list[_Turns]) -> None:
        for member, its in zip(self.members, turns, strict=True):
            try:
                its.votes.append(member.vote(row))
            except Exception as error:
                its.votes.append(error)

    def _learn(self, row: Row, mode: str, turns: list[_Turns]) -> None:
        context = self._context
        actual = context.add_mode(mode)
        if row.is_novel:
            context.schema.grow(all_features(row.trip))
        context.cache.append(row.values, actual)
        events = context.ledger.events
        for member, its in zip(self.members, turns, strict=True):
            try:
                member.learn(row, actual, NO_PICK)
                its.lessons.append(events.pop() if events else None)
            except Exception as error:
                its.lessons.append(error)


class _StandIn:
    """Gives the engine a member's votes, events and errors when it comes to their trips."""

    def __init__(self, member: OnlineMember, context: MemberContext) -> None:
        self.name = member.name
        self.turns = _Turns()
        self._status, self._context = member.status(), context

    def vote(self, row: Row) -> Vote:
        if isinstance(vote := self.turns.votes.popleft(), Exception):
            raise vote
        return vote

    def learn(self, row: Row, actual: int, pick: int) -> None:
        if isinstance(lesson := self.turns.lessons.popleft(), Exception):
            raise lesson
        if lesson is not None:
            details = {
                name: its for name, its in lesson.items() if name not in ("id", "type", "at")
            }
            self._context.ledger.record(lesson["type"], **details)

    def status(self) -> MemberState:
        return self._status
