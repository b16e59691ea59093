"""A fitted model with its terms, in forms that never change, and so can predict whole blocks."""

from dataclasses import dataclass

import numpy as np

from ensemble.members.adjustments.terms import Terms
from ensemble.numerics.softmax import Array, softmax
from ensemble.trips.rows import Layered, Matrix, Model, Probabilities

_SMALLEST_PROBABILITY = 1e-5
UNKNOWN_MODE = float(np.log(1e-3))
"""The log-odds from which a mode starts that the fitted model never saw."""


def log_odds_of(probabilities: Probabilities, modes: int) -> Array:
    log_odds = np.full((len(probabilities), modes), UNKNOWN_MODE)
    known = np.log(np.maximum(probabilities, _SMALLEST_PROBABILITY))
    np.copyto(log_odds[:, : known.shape[1]], known, where=probabilities > 0)
    return log_odds


@dataclass(frozen=True, eq=False)
class TermInputs(Layered):
    """It gives the model's log-odds, the probabilities that they make, and each term's value."""

    model: Model
    terms: Terms

    @property
    def base(self) -> Model:
        return self.model

    @property
    def modes(self) -> int:
        return int(self.terms.to_modes.shape[1])

    def upon(self, values: Matrix, probabilities: Probabilities) -> Array:
        log_odds = log_odds_of(probabilities, self.modes)
        return np.hstack([log_odds, softmax(log_odds), self.terms.of(values, log_odds)])

    def log_odds(self, values: Matrix) -> Array:
        return log_odds_of(self.model.probabilities(values), self.modes)


@dataclass(frozen=True, eq=False)
class AdjustedModel(Layered):
    """With the coefficients of one moment."""

    inputs: TermInputs
    coefficients: Array

    @property
    def base(self) -> Model:
        return self.inputs.model

    def upon(self, values: Matrix, probabilities: Probabilities) -> Probabilities:
        return softmax(self.adjusted(values, log_odds_of(probabilities, self.inputs.modes)))

    def adjusted(self, values: Matrix, log_odds: Array) -> Array:
        """`log_odds` may have modes that are younger than the terms."""
        terms, adjusted = self.inputs.terms, log_odds.copy()
        # Not a matrix product, whose last bits can depend on the number of rows.
        np.add.at(adjusted.T, terms.modes, (terms.of(values, log_odds) * self.coefficients).T)
        return adjusted
