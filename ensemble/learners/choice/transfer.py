"""Whether a logit holds in another place or time, and how to carry it there.

The source is where the model was estimated, and the target is where it is applied.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from ensemble.learners.choice.data import ChoiceData
from ensemble.learners.choice.estimate import Array, Estimate, two_sided_p
from ensemble.learners.choice.likelihood import EstimationError, maximise
from ensemble.learners.choice.logit import LogitFit, LogitLikelihood, fit_logit, log_likelihood
from ensemble.learners.choice.utilities import Mask

SCALE = "scale (target)"
_NEGLIGIBLE = 1e-8


class ChiSquared(NamedTuple):
    statistic: float
    degrees: int
    p_value: float

    @classmethod
    def of(cls, statistic: float, degrees: int) -> "ChiSquared":
        statistic = max(float(statistic), 0.0)
        return cls(statistic, degrees, float(chdtrc(degrees, statistic)) if degrees > 0 else 1.0)


class Difference(NamedTuple):
    source: float
    target: float
    t: float
    p_value: float


def differences(source: Estimate, target: Estimate) -> dict[str, Difference]:
    """Each shared coefficient's t-test, target less source, on robust errors."""
    found = {}
    for name, error in zip(target.names, target.robust_errors, strict=True):
        if name in source.names:
            spread = np.hypot(error, source.robust_errors[source.names.index(name)])
            t_ratio = float((target[name] - source[name]) / spread)
            found[name] = Difference(source[name], target[name], t_ratio, two_sided_p(t_ratio))
    return found


def transferability_test(source: Estimate, target: LogitFit) -> ChiSquared:
    """The classical statistic. It takes the source as exact and trips as independent."""
    for name in target.data.names:
        if name not in source.names:
            raise EstimationError(f"the source model has no {name}; give both the same [choice]")
    loss = target.estimate.log_likelihood - log_likelihood(target.data, source)
    return ChiSquared.of(2 * loss, len(target.data.names))


def stability_test(pooled: ChoiceData, is_target: Mask, ridge: ArrayLike = 0.0) -> ChiSquared:
    """A robust score test that two parts of the trips share all their coefficients.

    It allows for the error in both parts, and for a traveller's trips being alike, even when
    they fall in both. Coefficients that only one part can determine are not tested.
    """
    theta = fit_logit(pooled, ridge=ridge).estimate.values
    likelihood = LogitLikelihood(pooled)
    whole, part = -likelihood.hessian(theta), -likelihood.hessian(theta, is_target)
    sizes = np.sqrt(np.where(np.diag(whole) > 0, np.diag(whole), 1.0))
    whole, part = whole / np.outer(sizes, sizes), part / np.outer(sizes, sizes)
    scores = likelihood(theta)[1] / sizes
    # The target's scores, less what estimating the pooled coefficients has already absorbed.
    absorbed = np.linalg.pinv(whole, _NEGLIGIBLE, hermitian=True) @ part
    free = scores * is_target[:, None] - scores @ absorbed
    sums = np.column_stack([np.bincount(pooled.travellers, column) for column in free.T])
    roots, directions = np.linalg.eigh(sums.T @ sums)
    tested = roots > _NEGLIGIBLE
    along = sums.sum(axis=0) @ directions[:, tested]
    return ChiSquared.of((along**2 / roots[tested]).sum(), int(tested.sum()))


def update(source: Estimate, target: LogitFit, method: Literal["bayesian", "combined"]) -> LogitFit:
    """The mean of both estimates, weighted by their precision matrices.

    Combined transfer estimation first adds the square of their difference to the source's
    covariance, so a source that is far off counts for little.
    """
    local = target.estimate
    shared = [name for name in local.names if name in source.names]
    picked = np.eye(len(local.names))[[local.names.index(name) for name in shared]]
    indexes = np.array([source.names.index(name) for name in shared], int)
    gap = source.values[indexes] - picked @ local.values
    bias = np.outer(gap, gap) if method == "combined" else 0.0
    prior, robust_prior = (
        each[np.ix_(indexes, indexes)] + bias
        for each in (source.covariance, source.robust_covariance)
    )
    reach = picked @ local.covariance
    gain = np.linalg.solve(reach @ picked.T + prior, reach).T
    kept = np.eye(len(local.names)) - gain @ picked
    updated = replace(
        local,
        values=local.values + gain @ gap,
        covariance=kept @ local.covariance @ kept.T + gain @ prior @ gain.T,
        robust_covariance=kept @ local.robust_covariance @ kept.T + gain @ robust_prior @ gain.T,
        units=local.units + source.units,
        observations=local.observations + source.observations,
    )
    fit = log_likelihood(target.data, updated)
    return LogitFit(target.data, replace(updated, log_likelihood=fit))


class JointLikelihood:
    """Shared coefficients, each data set's own constants, and a scale on the target's utility."""

    def __init__(self, source: ChoiceData, target: ChoiceData) -> None:
        own = [
            [f"{name} ({side})" if name in data.settings.constants else name for name in data.names]
            for side, data in (("source", source), ("target", target))
        ]
        self.names = (*dict.fromkeys(own[0] + own[1]), SCALE)
        self.indexes = [[self.names.index(name) for name in names] for names in own]
        self._source, self._target = LogitLikelihood(source), LogitLikelihood(target)

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        in_source, in_target = self.indexes
        first, first_scores = self._source(theta[in_source])
        second, second_scores = self._target(theta[-1] * theta[in_target])
        scores = np.zeros((len(first) + len(second), len(theta)), order="F")
        scores[: len(first), in_source] = first_scores
        scores[len(first) :, in_target] = theta[-1] * second_scores
        scores[len(first) :, -1] = second_scores @ theta[in_target]
        return np.concatenate([first, second]), scores


@dataclass(frozen=True, eq=False)
class JointFit:
    estimate: Estimate
    test: ChiSquared
    """The likelihood ratio against two separate models."""


def fit_joint(source: LogitFit, target: LogitFit, *, by_traveller: bool = False) -> JointFit:
    likelihood = JointLikelihood(source.data, target.data)
    start = np.ones(len(likelihood.names))
    start[likelihood.indexes[1]] = target.estimate.values
    start[likelihood.indexes[0]] = source.estimate.values
    travellers = np.concatenate([source.data.travellers, -1 - target.data.travellers])
    joint = maximise(
        likelihood, start, likelihood.names, clusters=travellers if by_traveller else None
    )
    apart = source.estimate.log_likelihood + target.estimate.log_likelihood
    degrees = len(source.data.names) + len(target.data.names) - len(joint.names)
    return JointFit(joint, ChiSquared.of(2 * (apart - joint.log_likelihood), degrees))
