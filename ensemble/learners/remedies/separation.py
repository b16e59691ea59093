"""The separation scheme (Xiong et al. 2010): one model where modes overlap, another elsewhere."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ensemble.learners.importance import mean_importance
from ensemble.learners.remedies.minority import minority_modes
from ensemble.learners.remedies.neighbours import nearest
from ensemble.learners.remedies.settings import RemedySettings
from ensemble.numerics.softmax import Array
from ensemble.trips.rows import Matrix, Probabilities
from ensemble.trips.training_set import Fitter, TrainingSet


def overlapping(trips: TrainingSet, k: int, seed: int) -> NDArray[np.bool_]:
    """Marks the minority's trips, and the `k` nearest to each."""
    region: NDArray[np.bool_] = minority_modes(trips.counts)[trips.labels]
    region[nearest(trips, k, seed)[region]] = True
    return region


class Separation:
    """With two modes, only the majority is left outside, and its model is a constant."""

    def __init__(self, trips: TrainingSet, remedy: RemedySettings, seed: int, fit: Fitter) -> None:
        region = overlapping(trips, remedy.k, seed)
        self._gate = fit(replace(trips, labels=region.astype(np.int16), modes=("apart", "overlap")))
        self._sides = {
            side: fit(trips.rows(region == side)) for side in np.unique(region.astype(int)).tolist()
        }

    def probabilities(self, values: Matrix) -> Probabilities:
        """Each region's answer, weighted by the chance of lying in it."""
        return self.routed_and_mixed(values)[1]

    def importance(self) -> Array:
        return mean_importance([self._gate, *self._sides.values()])

    def routed_and_mixed(self, values: Matrix) -> tuple[Probabilities, Probabilities]:
        """As published, only the likelier region answers. That gives most minority trips no
        chance at all, which no recalibration could fix, so the mixture is what is served."""
        chances = self._gate.probabilities(values)[:, list(self._sides)]
        answers = np.stack([model.probabilities(values) for model in self._sides.values()], axis=1)
        routed = answers[np.arange(len(values)), chances.argmax(axis=1)]
        return routed, (answers * chances[:, :, None]).sum(axis=1)
