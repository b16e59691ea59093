"""The trips that a batch learner is fitted on."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ensemble.cache import Labels, Travellers
from ensemble.rows import Matrix
from ensemble.schema import Column, Layout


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

    @property
    def layout(self) -> Layout:
        return tuple(None if c.categories is None else len(c.categories) for c in self.columns)

    def rows(self, chosen: NDArray[Any]) -> Self:
        """By indexes or by a mask."""
        return replace(
            self,
            values=self.values[chosen],
            labels=self.labels[chosen],
            travellers=self.travellers[chosen],
            weights=None if self.weights is None else self.weights[chosen],
        )
