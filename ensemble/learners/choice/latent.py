"""The latent-class logit: each traveller keeps one class, and one draw, for all their trips."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ensemble.learners.choice.data import ChoiceData
from ensemble.learners.choice.estimate import Array, Estimate, Interval
from ensemble.learners.choice.likelihood import EstimationError, climb, maximise
from ensemble.learners.choice.logit import ChoiceFit, fit_logit, shares, value_of_time
from ensemble.learners.choice.settings import ChoiceSettings, LatentSettings
from ensemble.learners.choice.utilities import Mask


class Tastes(NamedTuple):
    """A row for each class."""

    means: Array
    spreads: Array
    membership: Array
    """The first class is the reference, and its row is 0."""

    def flat(self) -> Array:
        relative = self.membership[1:] - self.membership[0]
        return np.concatenate([self.means.ravel(), self.spreads.ravel(), relative.ravel()])


class Mixture:
    """The model's form, without any data."""

    def __init__(self, settings: ChoiceSettings, classes: int) -> None:
        self.latent = latent = settings.latent or LatentSettings()
        self.classes = classes
        self.random = [settings.names.index(name) for name in latent.random]
        explaining = ("constant", *latent.membership)
        self._widths = len(settings.names), len(self.random), len(explaining)
        suffixes = [class_suffix(each) for each in range(classes)]
        self.names = (
            *(name + suffix for suffix in suffixes for name in settings.names),
            *(f"sd {name}{suffix}" for suffix in suffixes for name in latent.random),
            *(f"membership {name}{suffix}" for suffix in suffixes[1:] for name in explaining),
        )

    def tastes(self, theta: Array) -> Tastes:
        classes, (fixed, random, explaining) = self.classes, self._widths
        means, spreads, rest = np.split(theta, [classes * fixed, classes * (fixed + random)])
        return Tastes(
            means.reshape(classes, fixed),
            spreads.reshape(classes, random),
            np.vstack([np.zeros(explaining), rest.reshape(classes - 1, explaining)]),
        )

    def draws(self, travellers: int, seed: int) -> Array:
        """Normal, from a shifted Latin hypercube: random coefficients by draws by travellers."""
        generator, count = np.random.default_rng(seed), self.latent.draws if self.random else 1
        shifts = generator.uniform(0.001, 0.999, (len(self.random), 1, travellers))
        return np.asarray(
            ndtri(generator.permuted(np.arange(count)[:, None] + shifts, axis=1) / count)
        )

    def within(
        self, tastes: Tastes, which: int, attributes: Array, available: Mask, draws: Array
    ) -> tuple[Array, Array]:
        """`shares` in one class: modes by draws by trips."""
        utilities = np.einsum("k,kjn->jn", tastes.means[which], attributes)[:, None]
        for index, spread, draw in zip(self.random, tastes.spreads[which], draws, strict=True):
            utilities = utilities + spread * attributes[index][:, None] * draw
        return shares(utilities, available[:, None])

    def probabilities(
        self, theta: Array, attributes: Array, available: Mask, membership: Array
    ) -> Array:
        """Modes by trips, for travellers whose other choices are unknown."""
        tastes, draws = self.tastes(theta), self.draws(1, seed=0)
        priors = shares(tastes.membership @ membership)[0]
        total = np.zeros(available.shape)
        for which, prior in enumerate(priors):
            total += prior * self.within(tastes, which, attributes, available, draws)[0].mean(
                axis=1
            )
        return total


def class_suffix(which: int) -> str:
    return f" (class {which + 1})"


class PanelLikelihood:
    """A unit is a traveller, whose attributes are those of their first trip."""

    def __init__(self, data: ChoiceData, mixture: Mixture, seed: int) -> None:
        self._mixture = mixture
        order = np.argsort(data.travellers, stable=True)
        self._owners, self._weights = data.travellers[order], data.weights[order]
        self._attributes = data.attributes.take(order, axis=2)
        self._available = data.available.take(order, axis=1)
        self._firsts = np.flatnonzero(np.diff(self._owners, prepend=-1))
        self._membership = data.membership[:, order[self._firsts]]
        self._draws = mixture.draws(len(self._firsts), seed).take(self._owners, axis=2)

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        terms, priors, posteriors, within = self._evaluate(theta)
        means, spreads = [], []
        for posterior, probabilities in zip(posteriors, within, strict=True):
            pulls = probabilities * (-self._weights * posterior.take(self._owners, axis=1))
            means.append(np.einsum("jn,kjn->kn", pulls.sum(axis=1), self._attributes))
            for index, draw in zip(self._mixture.random, self._draws, strict=True):
                spreads.append(((pulls * draw).sum(axis=1) * self._attributes[index]).sum(axis=0))
        surprise = (posteriors.sum(axis=1) - priors)[1:, None] * self._membership
        scores = [self._by_traveller(np.vstack(means + spreads)), surprise.reshape(-1, len(terms))]
        return terms, np.vstack(scores).T

    def posteriors(self, theta: Array) -> Array:
        """Travellers by classes."""
        return np.asarray(self._evaluate(theta)[2].sum(axis=1).T)

    def _evaluate(self, theta: Array) -> tuple[Array, Array, Array, list[Array]]:
        mixture, tastes = self._mixture, self._mixture.tastes(theta)
        pulls = tastes.membership @ self._membership
        priors, log_total = shares(pulls)
        within, panels = [], []
        for which in range(mixture.classes):
            probabilities, losses = mixture.within(
                tastes, which, self._attributes, self._available, self._draws
            )
            within.append(probabilities)
            panels.append(pulls[which] - log_total - self._by_traveller(losses * self._weights))
        posteriors, terms = shares(np.vstack(panels))
        draws = self._draws.shape[1]
        return terms - np.log(draws), priors, posteriors.reshape(len(priors), draws, -1), within

    def _by_traveller(self, by_trip: Array) -> Array:
        return np.add.reduceat(by_trip, self._firsts, axis=1)


@dataclass(frozen=True, eq=False)
class LatentFit(ChoiceFit):
    """The largest class comes first."""

    mixture: Mixture
    posteriors: Array
    """Each traveller's class probabilities, by the numbers in `data.travellers`."""
    tried: dict[int, float | str]
    """For each number of classes, its BIC, or why it has none."""

    @property
    def classes(self) -> int:
        return self.mixture.classes

    @property
    def class_shares(self) -> list[float]:
        return [float(share) for share in self.posteriors.mean(axis=0)]

    @property
    def values_of_time(self) -> list[Interval | None]:
        suffixes = map(class_suffix, range(self.classes))
        return [value_of_time(self.data.settings, self.estimate, suffix) for suffix in suffixes]

    def to_plain(self) -> dict[str, Any]:
        classes = [
            {"share": share, "value_of_time": ratio and ratio._asdict()}
            for share, ratio in zip(self.class_shares, self.values_of_time, strict=True)
        ]
        tried = [
            {"classes": count, "error" if isinstance(outcome, str) else "bic": outcome}
            for count, outcome in self.tried.items()
        ]
        travellers = len(self.posteriors)
        return {**super().to_plain(), "travellers": travellers, "classes": classes, "tried": tried}


def fit_latent(data: ChoiceData, seed: int = 42, *, ridge: ArrayLike = 0.0) -> LatentFit:
    """The number of classes with the lowest BIC, whose sample size is the travellers."""
    plain = fit_logit(data, ridge=ridge).estimate
    fits: list[LatentFit] = []
    tried: dict[int, float | str] = {}
    for classes in sorted(set((data.settings.latent or LatentSettings()).classes)):
        try:
            fits.append(_fit(data, Mixture(data.settings, classes), plain, seed, ridge))
            tried[classes] = fits[-1].estimate.bic
        except EstimationError as error:
            tried[classes] = str(error)
    if not fits:
        raise EstimationError(f"with latent.classes = {min(tried)}, {tried[min(tried)]}")
    return replace(min(fits, key=lambda fit: fit.estimate.bic), tried=tried)


def _fit(
    data: ChoiceData, mixture: Mixture, plain: Estimate, seed: int, ridge: ArrayLike
) -> LatentFit:
    likelihood, classes = PanelLikelihood(data, mixture, seed), mixture.classes
    prior = _prior(data, mixture, ridge)
    generator = np.random.default_rng([seed, classes])
    reach = np.abs(plain.values) / 2 + plain.errors
    peaks = []
    for _ in range(mixture.latent.starts if classes > 1 else 1):
        start = Tastes(
            plain.values + reach * generator.normal(size=(classes, len(reach))),
            np.tile(reach[mixture.random], (classes, 1)),
            np.zeros((classes, len(data.membership))),
        )
        peaks.append(climb(likelihood, start.flat(), ridge=prior))
    best = max(peaks, key=lambda peak: peak[1])[0]
    order = np.argsort(-likelihood.posteriors(best).sum(axis=0), stable=True)
    means, spreads, membership = (part[order] for part in mixture.tastes(best))
    ordered = Tastes(means, np.abs(spreads), membership).flat()
    estimate = maximise(likelihood, ordered, mixture.names, ridge=prior)
    posteriors = likelihood.posteriors(estimate.values)
    return LatentFit(data, _with_positive_spreads(estimate, mixture), mixture, posteriors, {})


def _prior(data: ChoiceData, mixture: Mixture, ridge: ArrayLike) -> Array:
    """The plain logit's ridge in every class, and one as weak on membership."""
    each = np.broadcast_to(np.asarray(ridge, float), len(data.names))
    sizes = (data.membership**2).mean(axis=1)
    on_membership = np.where(sizes > 0, sizes, 1.0) * (0.1 if each.any() else 0.0)
    parts = (each, mixture.classes), (each[mixture.random], mixture.classes)
    return np.concatenate(
        [np.tile(*part) for part in (*parts, (on_membership, mixture.classes - 1))]
    )


def _with_positive_spreads(estimate: Estimate, mixture: Mixture) -> Estimate:
    """A standard deviation's sign has no meaning."""
    means, spreads, _ = mixture.tastes(estimate.values)
    signs = np.ones(len(estimate.names))
    signs[means.size : means.size + spreads.size] = np.where(spreads.ravel() < 0, -1, 1)
    return replace(
        estimate,
        values=estimate.values * signs,
        covariance=estimate.covariance * np.outer(signs, signs),
        robust_covariance=estimate.robust_covariance * np.outer(signs, signs),
    )
