"""The trips that a batch learner is fitted on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ensemble.trips.cache import Labels, Travellers
from ensemble.trips.rows import Matrix, Model
from ensemble.trips.schema import Column, Layout


@dataclass(frozen=True)
class TrainingSet:
    values: Matrix
    labels: Labels
    """Indexes into `modes`."""
    columns: tuple[Column, ...]
    modes: tuple[str, ...]
    travellers: Travellers
    """Equal for one traveller's trips, and 0 where it is unknown. Only equality has a meaning."""
    weights: NDArray[np.float64] | None = None
    offsets: NDArray[np.float64] | None = None
    """For LightGBM: a part of each mode's log-odds that is known, and so not to be learnt."""

    @property
    def layout(self) -> Layout:
        return tuple(None if c.categories is None else len(c.categories) for c in self.columns)

    @property
    def counts(self) -> NDArray[np.intp]:
        """Each mode's trips."""
        return np.bincount(self.labels, minlength=len(self.modes))

    @property
    def weights_or_ones(self) -> NDArray[np.float64]:
        return np.ones(len(self.labels)) if self.weights is None else self.weights

    def rows(self, chosen: NDArray[Any]) -> Self:
        """By indexes or by a mask."""
        return replace(
            self,
            values=self.values[chosen],
            labels=self.labels[chosen],
            travellers=self.travellers[chosen],
            weights=None if self.weights is None else self.weights[chosen],
            offsets=None if self.offsets is None else self.offsets[chosen],
        )


Fitter = Callable[[TrainingSet], Model]
