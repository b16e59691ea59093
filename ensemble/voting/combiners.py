"""How the members' votes become one set of probabilities."""

from typing import Protocol

import numpy as np

from ensemble.scores.rolling import Rolling
from ensemble.trips.rows import Probabilities

Votes = Probabilities
"""One row a member, one column a mode. A row of zeros is an abstention."""


class Combiner(Protocol):
    def weights(self, voting: list[bool]) -> list[float]:
        """Each member's say, given which of them vote."""

    def combine(self, votes: Votes, voting: list[bool]) -> tuple[Probabilities, Probabilities]:
        """Each mode's probability, and the support by which the answer is chosen."""

    def learn(self, votes: Votes, voting: list[bool], actual: int, weight: float = 1) -> None: ...


class Switching:
    """The paper's dynamic switching: the member with the best recent macro F1 answers."""

    def __init__(self, recent: Rolling) -> None:
        self._recent = recent

    def weights(self, voting: list[bool]) -> list[float]:
        leader = self._leader(voting)
        return [float(member == leader) for member in range(len(voting))]

    def combine(self, votes: Votes, voting: list[bool]) -> tuple[Probabilities, Probabilities]:
        vote = votes[self._leader(voting)]
        return vote, vote

    def learn(self, votes: Votes, voting: list[bool], actual: int, weight: float = 1) -> None:
        """The recent scores are all that it needs, and the ensemble keeps those."""

    def _leader(self, voting: list[bool]) -> int:
        scores = self._recent.macro_f1()
        return max(range(len(voting)), key=lambda member: (voting[member], scores[member]))


class Voting:
    """The paper's weighted voting: each member backs one mode with its recent macro F1."""

    def __init__(self, recent: Rolling) -> None:
        self._recent = recent

    def weights(self, voting: list[bool]) -> list[float]:
        scores = [f1 * votes for f1, votes in zip(self._recent.macro_f1(), voting, strict=True)]
        if not any(scores):
            scores = [float(votes) for votes in voting]
        total = sum(scores) or 1.0
        return [score / total for score in scores]

    def combine(self, votes: Votes, voting: list[bool]) -> tuple[Probabilities, Probabilities]:
        weights = np.array(self.weights(voting))
        support = np.bincount(votes.argmax(axis=1), weights, minlength=votes.shape[1])
        return (weights[:, None] * votes).sum(axis=0), support.astype(np.float64)

    def learn(self, votes: Votes, voting: list[bool], actual: int, weight: float = 1) -> None:
        """The recent scores are all that it needs, and the ensemble keeps those."""
