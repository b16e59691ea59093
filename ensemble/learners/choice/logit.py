"""The multinomial logit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ensemble.learners.choice.data import ChoiceData
from ensemble.learners.choice.estimate import Array, Estimate, Interval
from ensemble.learners.choice.likelihood import maximise
from ensemble.learners.choice.settings import ChoiceSettings
from ensemble.learners.choice.utilities import Mask
from ensemble.numerics.softmax import softmax_and_log_sum


def shares(utilities: Array, available: Mask | bool = True) -> tuple[Array, Array]:
    """Logit probabilities along the first axis, and the log of their denominator."""
    return softmax_and_log_sum(np.where(available, utilities, -np.inf), axis=0)


class LogitLikelihood:
    """Remembers its last point, since the Hessian is asked for where the scores just were."""

    def __init__(self, data: ChoiceData) -> None:
        self._data = data
        self._flat = data.attributes.reshape(len(data.names), -1)
        self._last: tuple[bytes, tuple[Array, Array, Array]] | None = None

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        _, log_total, expected = self._at(theta)
        return -self._data.weights * log_total, (-self._data.weights * expected).T

    def hessian(self, theta: Array, counted: Mask | bool = True) -> Array:
        """Over the trips that are `counted`."""
        probabilities, _, expected = self._at(theta)
        weights = self._data.weights * counted
        second = (self._flat * (probabilities * weights).ravel()) @ self._flat.T
        return np.asarray((expected * weights) @ expected.T - second)

    def _at(self, theta: Array) -> tuple[Array, Array, Array]:
        if self._last is None or self._last[0] != theta.tobytes():
            available = self._data.available
            utilities = (theta @ self._flat).reshape(available.shape)
            probabilities, log_total = shares(utilities, available)
            expected = np.einsum("jn,kjn->kn", probabilities, self._data.attributes)
            self._last = theta.tobytes(), (probabilities, log_total, expected)
        return self._last[1]


def log_likelihood(data: ChoiceData, estimate: Estimate) -> float:
    """Of these trips, under coefficients that may have been estimated on others."""
    theta = np.array([estimate[name] for name in data.names])
    return float(LogitLikelihood(data)(theta)[0].sum())


def value_of_time(
    settings: ChoiceSettings, estimate: Estimate, suffix: str = ""
) -> Interval | None:
    """`suffix` ends the names of one latent class's coefficients."""
    ratio = settings.value_of_time
    if ratio is None:
        return None
    return estimate.ratio(ratio.time + suffix, ratio.cost + suffix, ratio.scale)


@dataclass(frozen=True, eq=False)
class ChoiceFit:
    data: ChoiceData
    estimate: Estimate

    @property
    def rho_squared(self) -> float:
        return 1 - self.estimate.log_likelihood / self.data.null_log_likelihood

    @property
    def adjusted_rho_squared(self) -> float:
        return self.rho_squared + len(self.estimate.names) / self.data.null_log_likelihood

    def to_plain(self) -> dict[str, Any]:
        return {
            "trips": self.data.trips,
            "left_out": self.data.left_out,
            "log_likelihood": self.estimate.log_likelihood,
            "null_log_likelihood": self.data.null_log_likelihood,
            "rho_squared": self.rho_squared,
            "adjusted_rho_squared": self.adjusted_rho_squared,
            "aic": self.estimate.aic,
            "bic": self.estimate.bic,
            "coefficients": self.estimate.table(),
        }


class LogitFit(ChoiceFit):
    @property
    def value_of_time(self) -> Interval | None:
        return value_of_time(self.data.settings, self.estimate)

    def to_plain(self) -> dict[str, Any]:
        ratio = self.value_of_time
        return {**super().to_plain(), "value_of_time": ratio and ratio._asdict()}


def fit_logit(data: ChoiceData, *, by_traveller: bool = False, ridge: ArrayLike = 0.0) -> LogitFit:
    """Robust errors take trips as independent, as Biogeme's do, unless `by_traveller`."""
    likelihood = LogitLikelihood(data)
    estimate = maximise(
        likelihood,
        np.zeros(len(data.names)),
        data.names,
        hessian=likelihood.hessian,
        clusters=data.travellers if by_traveller else None,
        ridge=ridge,
    )
    return LogitFit(data, estimate)
