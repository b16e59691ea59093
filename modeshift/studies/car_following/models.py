"""Two likelihoods of a follower's acceleration, after Paschalidis (EPFL course CIVIL-557).

Both use the GM response: alpha * speed^beta * |relative speed|^lambda / spacing^gamma.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from ensemble.learners.choice.estimate import Array, Estimate
from ensemble.learners.choice.likelihood import maximise

STATES = ("accelerate", "decelerate", "nothing")
_RESPONSE = ("alpha", "beta", "gamma", "lambda", "log_sigma")
_UTILITY = ("constant", "relative_speed", "log_spacing")
PLAIN_NAMES = tuple(f"{state}.{name}" for state in STATES[:2] for name in _RESPONSE)
LATENT_NAMES = (
    *PLAIN_NAMES,
    "nothing.mean",
    "nothing.log_sigma",
    *(f"{state}.utility.{name}" for state in STATES[:2] for name in _UTILITY),
)
_ACCELERATE, _DECELERATE, _NOTHING, _UTILITIES = (
    slice(5),
    slice(5, 10),
    slice(10, 12),
    slice(12, 18),
)
_SLOWEST = 0.01  # In m/s. A power of 0 has no slope, or no value.
_LOG_ROOT_2_PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True, eq=False)
class Following:
    """One entry a moment, in metres and seconds."""

    event: NDArray[Any]
    acceleration: Array
    speed: Array
    spacing: Array
    relative_speed: Array
    """The leader's less the follower's, one reaction time earlier."""

    @cached_property
    def logs(self) -> Array:
        """What beta, gamma and lambda multiply."""
        speed, stimulus = np.maximum([self.speed, np.abs(self.relative_speed)], _SLOWEST)
        return np.column_stack([np.log(speed), -np.log(self.spacing), np.log(stimulus)])

    @cached_property
    def situation(self) -> Array:
        """What the states' utilities depend on."""
        return np.column_stack([np.ones(len(self.speed)), self.relative_speed, -self.logs[:, 1]])


def plain_contributions(data: Following, theta: Array) -> tuple[Array, Array]:
    """The sign of the relative speed picks the response, and its error is normal."""
    terms, scores = np.zeros(len(data.speed)), np.zeros((len(data.speed), len(theta)))
    opening = data.relative_speed >= 0
    for rows, own in ((opening, _ACCELERATE), (~opening, _DECELERATE)):
        terms[rows], scores[rows, own] = _response(data, rows, theta[own], side=0)
    return terms, scores


def latent_contributions(data: Following, theta: Array) -> tuple[Array, Array]:
    """A logit picks the state. Each response keeps to its sign; doing nothing is normal noise."""
    scores = np.zeros((len(data.speed), len(theta)))
    log_shares = _log_shares(data, theta)
    joint = np.full_like(log_shares, -np.inf)
    rising = data.acceleration >= 0
    for state, (rows, own, side) in enumerate(
        [(rising, _ACCELERATE, 1), (~rising, _DECELERATE, -1)]
    ):
        joint[state, rows], scores[rows, own] = _response(data, rows, theta[own], side)
    mean, log_sigma = theta[_NOTHING]
    joint[2], *slopes = _normal(data.acceleration, mean, log_sigma)
    scores[:, _NOTHING] = np.column_stack(slopes)

    joint += log_shares
    terms = np.logaddexp.reduce(joint)
    posterior = np.exp(joint - terms)
    for weight, own in zip(posterior, (_ACCELERATE, _DECELERATE, _NOTHING), strict=True):
        scores[:, own] *= weight[:, None]
    surprise = (posterior - np.exp(log_shares))[:2]
    scores[:, _UTILITIES] = np.hstack([row[:, None] * data.situation for row in surprise])
    return terms, scores


def fit_plain(data: Following) -> Estimate:
    return maximise(
        lambda theta: plain_contributions(data, theta),
        _response_start(data),
        PLAIN_NAMES,
        clusters=data.event,
    )


def fit_latent(data: Following) -> Estimate:
    start = _response_start(data)
    quiet = [0, start[-1] - 1.5]
    return maximise(
        lambda theta: latent_contributions(data, theta),
        [*start, *quiet, 0, 1, 0, 0, -1, 0],
        LATENT_NAMES,
        clusters=data.event,
    )


def state_shares(data: Following, latent: Estimate) -> dict[str, float]:
    shares = np.exp(_log_shares(data, latent.values)).mean(axis=1)
    return dict(zip(STATES, shares.tolist(), strict=True))


def _response_start(data: Following) -> list[float]:
    spread = float(data.acceleration.std())
    return [value for sign in (1, -1) for value in (sign * spread / 2, 0, 0, 0.5, np.log(spread))]


def _log_shares(data: Following, theta: Array) -> Array:
    """States by moments."""
    utilities = np.vstack([theta[_UTILITIES].reshape(2, -1), np.zeros(3)]) @ data.situation.T
    return np.asarray(utilities - np.logaddexp.reduce(utilities))


def _normal(seen: Array, mean: Array | float, log_sigma: float) -> tuple[Array, Array, Array]:
    """The log density, and its slopes in the mean and in log sigma."""
    sigma = np.exp(log_sigma)
    z = (seen - mean) / sigma
    return -(z**2) / 2 - log_sigma - _LOG_ROOT_2_PI, z / sigma, z**2 - 1


def _response(
    data: Following, rows: NDArray[np.bool_], theta: Array, side: int
) -> tuple[Array, Array]:
    """Log densities and scores. A `side` of 1 or -1 truncates to that sign, and 0 does not."""
    logs, sigma = data.logs[rows], np.exp(theta[4])
    shape = np.exp(logs @ theta[1:4])
    mean = theta[0] * shape
    terms, by_mean, by_sigma = _normal(data.acceleration[rows], mean, theta[4])
    if side:
        margin = side * mean / sigma
        log_kept = log_ndtr(margin)
        hazard = np.exp(-(margin**2) / 2 - _LOG_ROOT_2_PI - log_kept)
        terms -= log_kept
        by_mean -= hazard * side / sigma
        by_sigma += hazard * margin
    return terms, np.column_stack([by_mean * shape, (by_mean * mean)[:, None] * logs, by_sigma])
