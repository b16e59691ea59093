"""Maximum likelihood on SciPy, for any model that can give its scores."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import minimize

from ensemble.errors import ModeshiftError
from ensemble.learners.choice.estimate import Array, Estimate

Contributions = Callable[[Array], tuple[Array, Array]]
"""At given coefficients: each unit's log likelihood, and its score (units by coefficients)."""
Hessian = Callable[[Array], Array]

_SINGULAR = 1e-7  # The smallest eigenvalue of the information, scaled to a unit diagonal.
_CONVERGED = 1e-3  # The distance still to go, in standard errors.
_FLAT = 0.005  # One standard error from a true peak, the log likelihood is about 0.5 lower.


class EstimationError(ModeshiftError):
    """A model is not identified, or its estimation does not converge."""


class _Objective:
    """The negative log likelihood, in units in which the coefficients are about equally sharp."""

    def __init__(
        self, contributions: Contributions, start: Array, hessian: Hessian | None, ridge: ArrayLike
    ) -> None:
        self._contributions, self._hessian = contributions, hessian
        self._ridge = np.broadcast_to(np.asarray(ridge, float), start.shape)
        self.has_prior = bool(self._ridge.all())
        scores = contributions(start)[1]
        sharpness = np.sqrt(np.einsum("nk,nk->k", scores, scores) + self._ridge)
        self.scale: Array = np.where(np.isfinite(sharpness) & (sharpness > 0), sharpness, 1.0)

    def __call__(self, point: Array) -> tuple[float, Array]:
        theta = point / self.scale
        terms, scores = self._contributions(theta)
        loss = float(self._ridge @ theta**2 / 2 - terms.sum())
        slope = (self._ridge * theta - scores.sum(axis=0)) / self.scale
        is_finite = np.isfinite(loss) and np.isfinite(slope).all()
        return (loss, slope) if is_finite else (np.inf, np.zeros_like(point))

    def information(self, point: Array) -> Array:
        if self._hessian is not None:
            exact = np.diag(self._ridge) - self._hessian(point / self.scale)
            return np.asarray(exact / np.outer(self.scale, self.scale))
        step = 1e-3
        shifts = step * np.eye(len(point))
        rows = np.array([self(point + shift)[1] - self(point - shift)[1] for shift in shifts])
        return np.asarray((rows + rows.T) / (4 * step))

    def descend(self, point: Array, tolerance: float) -> Array:
        method: dict[str, Any] = {"method": "BFGS", "options": {"gtol": tolerance, "maxiter": 1000}}
        if self._hessian is not None:
            options = {"gtol": tolerance, "maxiter": 200, "initial_trust_radius": 100.0}
            method = {"method": "trust-ncg", "hess": self.information, "options": options}
        return np.asarray(minimize(self, point, jac=True, **method).x)


def climb(
    contributions: Contributions, start: ArrayLike, *, ridge: ArrayLike = 0.0
) -> tuple[Array, float]:
    """Roughly the nearest peak and its height, unchecked: for choosing among several starts."""
    start = np.asarray(start, float)
    with np.errstate(all="ignore"):
        objective = _Objective(contributions, start, None, ridge)
        point = objective.descend(start * objective.scale, 1e-2)
        return point / objective.scale, -objective(point)[0]


def maximise(
    contributions: Contributions,
    start: ArrayLike,
    names: Sequence[str],
    *,
    hessian: Hessian | None = None,
    clusters: NDArray[Any] | None = None,
    observations: int | None = None,
    ridge: ArrayLike = 0.0,
) -> Estimate:
    """Raises `EstimationError`, naming the coefficients, unless it finds a proper peak.

    `hessian` is that of the whole log likelihood; without it, the scores are differenced.
    Units with equal `clusters` count as one in the robust covariance. `ridge` is the precision
    of a normal prior at 0 on each coefficient.

    >>> x = np.array([1.0, 2.0, 6.0])
    >>> mean = maximise(lambda m: (-((x - m) ** 2) / 2, (x - m)[:, None]), [0], ["mean"])
    >>> round(mean["mean"], 4)
    3.0
    """
    start = np.asarray(start, float)
    with np.errstate(all="ignore"):
        objective = _Objective(contributions, start, hessian, ridge)
        point = start * objective.scale
        if objective(point)[0] == np.inf:
            raise EstimationError(
                f"the likelihood is not a number at the start for {_listed(names)}; "
                "check the data for extreme values"
            )
        point, inverse = _peak(objective, objective.descend(point, 1e-6), names)
        values = point / objective.scale
        terms, scores = contributions(values)
    if clusters is not None:
        indexes = np.unique(clusters, return_inverse=True)[1]
        scores = np.column_stack([np.bincount(indexes, column) for column in scores.T])
    covariance = inverse / np.outer(objective.scale, objective.scale)
    influence = scores @ covariance
    return Estimate(
        names=tuple(names),
        values=values,
        log_likelihood=float(terms.sum()),
        covariance=covariance,
        robust_covariance=influence.T @ influence,
        units=len(scores),
        observations=observations or len(terms),
    )


def _peak(objective: _Objective, point: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """Checks where the search ended. Returns the point and its inverse information."""
    for _ in range(5):
        information = objective.information(point)
        inverse = _inverse(information, names)
        loss, slope = objective(point)
        step = -inverse @ slope
        distance = max(float(-slope @ step), 0.0) ** 0.5
        moving = _foremost(step * np.sqrt(np.diag(information)), names)
        if distance < _CONVERGED:
            # Where some choices are predicted perfectly, the slope fades and no peak comes.
            if (
                distance
                and not objective.has_prior
                and objective(point + step / distance)[0] - loss < _FLAT
            ):
                raise EstimationError(
                    f"the model does not converge: the likelihood keeps rising along {moving}, "
                    "as when a column predicts a choice perfectly; remove a term or add data"
                )
            return point, inverse
        if not objective(point + step)[0] <= loss:
            break
        point = point + step
    raise EstimationError(
        f"the model does not converge in {moving}; simplify it, or check for extreme values"
    )


def _inverse(information: Array, names: Sequence[str]) -> Array:
    diagonal = np.diag(information)
    unclear = (~(diagonal > 1e-14) | ~np.isfinite(information).all(axis=0)).astype(float)
    if not unclear.any():
        sizes = np.sqrt(np.outer(diagonal, diagonal))
        roots, directions = np.linalg.eigh(information / sizes)
        if roots[0] > _SINGULAR:
            return np.asarray((directions / roots) @ directions.T / sizes)
        unclear = np.linalg.norm(directions[:, roots <= _SINGULAR], axis=1)
    raise EstimationError(
        f"the model is not identified: the data cannot determine {_foremost(unclear, names)}; "
        "remove a term that repeats others, is the same for every mode or predicts perfectly"
    )


def _foremost(direction: Array, names: Sequence[str]) -> str:
    sizes = np.abs(direction)
    return _listed([n for n, size in zip(names, sizes, strict=True) if size >= sizes.max() / 10])


def _listed(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")
