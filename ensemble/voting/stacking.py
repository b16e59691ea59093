"""Combining probabilities with weights learnt online.

The answer starts from the modes' shares. Each member's evidence is the log of how far its vote
departs from those shares, and is added with the member's weight. A bias for each mode keeps the
summed probabilities equal to the observed counts. Weights and biases follow the log loss by
Newton steps that slowly forget, since members are too alike for plain gradient steps.
"""

import numpy as np

from ensemble.numerics.softmax import softmax
from ensemble.trips.rows import Probabilities
from ensemble.voting.combiners import Votes

_LABELS_PER_STEP = 20
# Young members improve quickly, so a longer memory than this reaches back a quarter of the stream.
_YOUNG_MEMORY = 1000
# As if this many trips had vouched for the biases. More would leave a short survey's shares off.
_BIAS_INERTIA = 10.0
_LONGEST_STEP = 0.25


class Stacking:
    def __init__(
        self,
        members: int,
        memory: int = 1000,
        smoothing: float = 0.02,
        rare_voters: int = 0,
        inertia: float = 10,
    ) -> None:
        self._inertia = inertia
        self._smoothing = smoothing
        self._memory = memory
        self._members = members
        self._weights = np.full(members, 1 / (members - rare_voters))
        self._biases = np.zeros(0)
        self._counts = np.zeros(0)
        self._curvature = np.zeros((members, members))
        self._batch: list[tuple[Votes, int, float]] = []
        self._refresh()

    def weights(self, voting: list[bool]) -> list[float]:
        weights = self._weights * voting
        return list((weights / (weights.sum() or 1.0)).tolist())

    def start_from(self, member: int) -> None:
        """Give one member all the say, until labels show that others deserve some."""
        self._weights, self._biases = np.eye(self._members)[member], np.zeros_like(self._biases)
        self._curvature, self._batch = np.zeros_like(self._curvature), []
        self._refresh()

    def combine(self, votes: Votes, voting: list[bool]) -> tuple[Probabilities, Probabilities]:
        evidence = np.log(votes * self._scale + self._smoothing)
        # The evidence, the weights and the biases are bounded, so no shift is needed.
        probabilities = softmax(self._base + (self._weights * voting) @ evidence, shift=False)
        return probabilities, probabilities

    def combine_block(self, votes: Votes) -> Probabilities:
        """For the votes on several trips, the very bits that `combine` gives for each."""
        evidence = np.log(votes * self._scale + self._smoothing)
        weights = (self._weights * votes.any(axis=2))[:, None]
        odds: Probabilities = np.exp(self._base + (weights @ evidence)[:, 0])
        odds /= np.add.reduce(odds, 1, keepdims=True)
        return odds

    def learn(self, votes: Votes, voting: list[bool], actual: int, weight: float = 1) -> None:
        if (new := votes.shape[1] - len(self._counts)) > 0:
            self._biases, self._counts = (np.pad(a, (0, new)) for a in (self._biases, self._counts))
            self._curvature = np.pad(self._curvature, (0, new))
            self._batch = []
        elif any(voting):
            self._batch.append((votes, actual, weight))
        self._counts[actual] += weight
        if stepped := len(self._batch) == _LABELS_PER_STEP:
            self._step()
            self._batch = []
        if new > 0 or stepped or self._counts[actual] < _LABELS_PER_STEP:
            self._refresh()

    def _refresh(self) -> None:
        shares = (self._counts + 0.5) / (self._counts + 0.5).sum()
        self._scale = (1 - self._smoothing) / shares
        self._base = np.log(shares) + self._biases

    def _step(self) -> None:
        votes, taken, weights = map(np.array, zip(*self._batch, strict=True))
        trips, members, modes = votes.shape
        evidence = np.log(votes * self._scale + self._smoothing) * votes.any(axis=2, keepdims=True)
        predicted = softmax(self._base + self._weights @ evidence, shift=False)
        errors = (predicted - np.eye(modes)[taken]) * weights[:, None]
        inputs = np.concatenate(
            [evidence, np.broadcast_to(np.eye(modes), (trips, modes, modes))], 1
        )
        centred = inputs - np.einsum("tik,tk->ti", inputs, predicted)[:, :, None]
        # einsum, since BLAS may sum in another order on another number of threads.
        gradient = np.einsum("tik,tk->i", inputs, errors)
        memory = min(self._memory, max(_YOUNG_MEMORY, self._counts.sum() / 4))
        self._curvature *= 1 - trips / memory
        self._curvature += np.einsum(
            "tik,tjk->ij", centred * (predicted * weights[:, None])[:, None], centred
        )
        step = self._newton_step(gradient)
        self._weights = np.clip(self._weights + step[:members], 0, 2)
        self._biases = np.clip(self._biases + step[members:], -10, 10)

    def _newton_step(self, gradient: Probabilities) -> Probabilities:
        """Members whose weight is 0 and would fall further are held where they are."""
        inertias = [self._inertia] * self._members + [_BIAS_INERTIA] * len(self._biases)
        system = self._curvature + np.diag(inertias)
        step = -np.linalg.solve(system, gradient)
        free = np.ones(len(gradient), dtype=bool)
        free[: self._members] = (self._weights > 0) | (step[: self._members] > 0)
        if not free.all():
            step = np.zeros(len(gradient))
            step[free] = -np.linalg.solve(system[free][:, free], gradient[free])
        return step / max(float(np.abs(step).max()) / _LONGEST_STEP, 1.0)
