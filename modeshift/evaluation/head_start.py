"""Online members working ahead of the ensemble, while that waits for a fit.

They depend on the trips and on no other member, so their votes come out the same whenever they
are cast. Each is still cast before its trip's label is learnt.
"""

from collections import deque

from ensemble.data.rows import Row
from ensemble.engine import Engine
from ensemble.members.base import Vote
from ensemble.members.online import OnlineMember
from ensemble.metrics.results import MemberState
from ensemble.softmax import Array


class HeadStart:
    """For an engine that learns each trip straight after predicting it."""

    def __init__(self, engine: Engine) -> None:
        self._schema = engine.schema
        self._voters = engine.members
        self._members: list[_EarlyVoter] = []
        for at, member in enumerate(engine.members):
            if isinstance(member, OnlineMember):
                engine.members[at] = early = _EarlyVoter(member)
                self._members.append(early)

    @property
    def trips(self) -> int:
        """By how many trips the online members are ahead."""
        return len(self._members[0].turns) if self._members else 0

    def end(self) -> None:
        """Give the engine its own members back, once it has caught up with them."""
        for at, voter in enumerate(self._voters):
            if isinstance(voter, _EarlyVoter):
                self._voters[at] = voter.member
        self._members = []

    def extend(self, row: Row, mode: str) -> bool:
        """Take the next trip. False if it must await its turn, as when it changes the schema."""
        actual = self._schema.mode_index(mode)
        if actual is None or row.is_novel or not self._members:
            return False
        if not all(early.member.is_steady for early in self._members):
            return False
        for early in self._members:
            early.take_turn(row, actual)
        return True


class _EarlyVoter:
    """Keeps a member's votes, and its errors, until the ensemble comes to their trips."""

    def __init__(self, member: OnlineMember) -> None:
        self.name = member.name
        self.member = member
        self.turns: deque[tuple[Vote | Exception, Exception | None]] = deque()

    def take_turn(self, row: Row, actual: int) -> None:
        vote: Vote | Exception
        try:
            vote = self.member.vote(row)
        except Exception as error:
            vote = error
        try:
            self.member.update(row, actual)
        except Exception as error:
            self.turns.append((vote, error))
        else:
            self.turns.append((vote, None))

    def vote(self, row: Row) -> Vote:
        vote = self.turns[0][0] if self.turns else self.member.vote(row)
        if isinstance(vote, Exception):
            raise vote
        return vote

    def learn(self, row: Row, actual: int, pick: int) -> None:
        if not self.turns:
            self.member.learn(row, actual, pick)
        elif error := self.turns.popleft()[1]:
            raise error
        elif not self.turns:
            # A member that has grown too large takes no more turns, so only its last one matters.
            self.member.bound_size()

    def status(self) -> MemberState:
        return self.member.status()

    def importance(self) -> Array:
        return self.member.importance()
