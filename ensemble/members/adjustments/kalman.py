"""Following coefficients that mostly stand still, sometimes creep and now and then jump.

One Kalman filter runs for each way of moving. Before each block of labels they borrow from each
other, and after it they are weighed by how well they foresaw it: the interacting multiple model
filter of Blom and Bar-Shalom (1988). A Laplace approximation fits it to the softmax.
"""

import numpy as np

from ensemble.members.adjustments.terms import Terms
from ensemble.numerics.softmax import Array, softmax

# The ways of moving: standing still, creeping, jumping anywhere, and jumping as before.
# Each adds to the coefficients' covariance, in every block, a plain variance and a share of their
# own past spread. The second part is why a regime that returns is recognised sooner.
_PLAIN_NOISE = np.array([1e-7, 1e-4, 0.15, 0])[:, None, None]
_FAMILIAR_NOISE = np.array([0, 3e-3, 0, 4])[:, None, None]
# The chance that a block moves in the column's way, after one that moved in the row's.
_TRANSITIONS = np.array(
    [
        [0.999, 0.0005, 0.00025, 0.00025],
        [0.0225, 0.97, 0.00375, 0.00375],
        [0.6, 0.2, 0.1, 0.1],
        [0.6, 0.2, 0.1, 0.1],
    ]
)
_BLOCKS_REMEMBERED, _FIRST_BLOCKS = 500, 100
# Newton's step overshoots on a mode that was thought impossible.
_LONGEST_STEP = 2.5
_NEWTON_STEPS = 2


class KalmanBank:
    def __init__(self) -> None:
        ways = len(_TRANSITIONS)
        self._chances = _TRANSITIONS[0]
        self._means = np.zeros((ways, 0))
        self._covariances = np.zeros((ways, 0, 0))
        self._past_mean, self._past_spread = np.zeros(0), np.zeros((0, 0))
        self._blocks = _FIRST_BLOCKS
        self.coefficients = np.zeros(0)

    @property
    def sizes(self) -> Array:
        """Each coefficient's square, with its variance over the past."""
        return self.coefficients**2 + self._past_spread.diagonal()

    def learn(
        self, terms: Terms, inputs: Array, log_odds: Array, taken: Array, dispersion: float
    ) -> None:
        """`dispersion` labels count as one, since a household's trips resemble each other."""
        chances, start, covariances = self._foresee()
        means, pull = start, np.zeros_like(start)
        for _ in range(_NEWTON_STEPS):
            expected = softmax(log_odds + terms.effect(inputs, means))
            gradient = terms.gradient(inputs, taken - expected) / dispersion
            # In this form no covariance is inverted, and one may be singular.
            system = (
                np.eye(len(terms)) + terms.curvature(inputs, expected) @ covariances / dispersion
            )
            inverse = np.linalg.inv(system)
            more = inverse @ (gradient - pull)[..., None]
            step = (covariances @ more)[..., 0]
            longest = np.abs(terms.effect(inputs, step)).max(axis=(1, 2))
            kept = 1 / np.maximum(longest / _LONGEST_STEP, 1)[:, None]
            means, pull = means + kept * step, pull + kept * more[..., 0]
        expected = softmax(log_odds + terms.effect(inputs, means))
        fit = np.log((expected * taken).sum(axis=2) + 1e-300).sum(axis=1) / dispersion
        cost = (pull * (means - start)).sum(axis=1) + np.linalg.slogdet(system)[1]
        self._chances = softmax(np.log(chances) + fit - cost / 2)
        covariances = covariances @ inverse
        self._set(means, (covariances + covariances.swapaxes(1, 2)) / 2)
        self._remember()

    def add(self, direction: Array, estimate: float, variance: float) -> None:
        """One more coefficient. `direction` ends in 1, and says how the others make room for it."""
        self._past_mean = np.pad(self._past_mean, (0, 1))
        self._past_spread = np.pad(self._past_spread, (0, 1))
        self._set(
            np.pad(self._means, ((0, 0), (0, 1))) + estimate * direction,
            np.pad(self._covariances, ((0, 0), (0, 1), (0, 1)))
            + variance * np.outer(direction, direction),
        )

    def transform(self, matrix: Array) -> None:
        """Go on with `matrix @ coefficients`."""
        self._past_mean = matrix @ self._past_mean
        self._past_spread = matrix @ self._past_spread @ matrix.T
        self._set(self._means @ matrix.T, matrix @ self._covariances @ matrix.T)

    def move_to(self, coefficients: Array) -> None:
        """For a new model underneath: behaviour itself has not moved."""
        step = coefficients - self.coefficients
        self._past_mean = self._past_mean + step
        self._set(self._means + step, self._covariances)

    def _set(self, means: Array, covariances: Array) -> None:
        self._means, self._covariances = means, covariances
        self.coefficients = (self._chances[:, None] * means).sum(axis=0)

    def _foresee(self) -> tuple[Array, Array, Array]:
        joint = self._chances[:, None] * _TRANSITIONS
        chances = joint.sum(axis=0)
        shares = (joint / chances).T
        means = shares @ self._means
        apart = self._means - means[:, None]
        covariances = (shares @ self._covariances.reshape(len(shares), -1)).reshape(
            self._covariances.shape
        ) + (apart * shares[..., None]).swapaxes(1, 2) @ apart
        noise = _PLAIN_NOISE * np.eye(means.shape[1]) + _FAMILIAR_NOISE * self._past_spread
        return chances, means, covariances + noise

    def _remember(self) -> None:
        self._blocks = min(self._blocks + 1, _BLOCKS_REMEMBERED)
        apart, share = self.coefficients - self._past_mean, 1 / self._blocks
        self._past_mean = self._past_mean + share * apart
        self._past_spread = (1 - share) * (self._past_spread + share * np.outer(apart, apart))
