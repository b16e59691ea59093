"""The choice models as batch learners. `options["choice"]` is a `[choice]` table."""

from collections.abc import Mapping
from typing import Any

from ensemble.learners.choice.estimate import Estimate
from ensemble.learners.choice.latent import Mixture, class_suffix, fit_latent
from ensemble.learners.choice.likelihood import EstimationError
from ensemble.learners.choice.live import LiveUtilities, weak_prior
from ensemble.learners.choice.logit import fit_logit, shares, value_of_time
from ensemble.learners.choice.settings import ChoiceSettings
from ensemble.learners.choice.transfer import update
from ensemble.learners.options import takes
from ensemble.trips.rows import Matrix, Probabilities
from ensemble.trips.training_set import TrainingSet


@takes(["choice"])
class Logit:
    """The options `prior` and `update` come from a strategy that updates, never from a user."""

    # Separation relabels the trips, and the new labels have no utilities.
    refused_remedies = ("separation",)
    estimate: Estimate

    def __init__(self, trips: TrainingSet, seed: int, options: Mapping[str, Any]) -> None:
        self._utilities = LiveUtilities(ChoiceSettings.model_validate(options["choice"]), trips)
        data = self._utilities.data(trips)
        fit = fit_logit(data, by_traveller=True, ridge=weak_prior(data))
        if "prior" in options:
            fit = update(options["prior"], fit, options["update"])
        self.estimate = fit.estimate

    def probabilities(self, values: Matrix) -> Probabilities:
        attributes, available, _ = self._utilities(values)
        utilities = (self.estimate.values[:, None, None] * attributes).sum(axis=0)
        return shares(utilities, available)[0].T

    def status(self) -> dict[str, Any]:
        estimate, settings = self.estimate, self._utilities.settings
        phrases, ratios = [], []
        for suffix in self._suffixes():
            ratio = value_of_time(settings, estimate, suffix)
            ratios.append(ratio and ratio._asdict())
            if ratio and settings.value_of_time:
                unit = settings.value_of_time.unit
                phrases.append(f"value of time{suffix} {ratio} {unit}".rstrip())
        if absent := self._utilities.absent_columns:
            phrases.append(f"its trips had no {', '.join(absent)}")
        return {
            "coefficients": {name: estimate.interval(name)._asdict() for name in estimate.names},
            "values_of_time": ratios,
            **({"text": "; ".join(phrases)} if phrases else {}),
        }

    def _suffixes(self) -> list[str]:
        return [""]


class LatentClass(Logit):
    """It is the plain logit for as long as its trips support no mixture."""

    def __init__(self, trips: TrainingSet, seed: int, options: Mapping[str, Any]) -> None:
        super().__init__(trips, seed, options)
        data = self._utilities.data(trips)
        self._mixture: Mixture | None = None
        try:
            fit = fit_latent(data, seed, ridge=weak_prior(data))
        except EstimationError as error:
            self._note = f"a plain logit for now: {error}"
        else:
            self._mixture, self.estimate = fit.mixture, fit.estimate
            self._note = "class shares " + ", ".join(f"{share:.0%}" for share in fit.class_shares)

    def probabilities(self, values: Matrix) -> Probabilities:
        if self._mixture is None:
            return super().probabilities(values)
        return self._mixture.probabilities(self.estimate.values, *self._utilities(values)).T

    def status(self) -> dict[str, Any]:
        status = super().status()
        return {**status, "text": "; ".join(filter(None, (self._note, status.get("text"))))}

    def _suffixes(self) -> list[str]:
        return list(map(class_suffix, range(self._mixture.classes))) if self._mixture else [""]
