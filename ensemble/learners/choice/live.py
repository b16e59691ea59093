"""A `[choice]` table on a live stream, where no trip may be refused and new modes turn up."""

import numpy as np

from ensemble.learners.choice.data import ChoiceData, assemble, unnamed_modes
from ensemble.learners.choice.estimate import Array
from ensemble.learners.choice.settings import ChoiceSettings
from ensemble.learners.choice.utilities import Mask, Utilities
from ensemble.trips.rows import Matrix
from ensemble.trips.training_set import TrainingSet
from ensemble.trips.values import code_key

_WILD = 1000
# A prior worth less than one trip. It keeps a young or separable window's estimate finite.
_PRIOR_TRIPS = 0.1


class _Filling:
    """Puts the training mean in place of what is missing, or wildly beyond the usual size."""

    def __init__(self, table: Array, counted: Mask | bool = True) -> None:
        self._limits, self._means = np.full((2, *table.shape[:-1], 1), np.inf)
        usable = ~np.isnan(table) & counted
        for index in np.ndindex(table.shape[:-1]):
            known = table[index][usable[index]]
            if known.any():
                self._limits[index] = _WILD * np.median(np.abs(known[known != 0]))
            known = known[np.abs(known) <= self._limits[index]]
            self._means[index] = known.mean() if len(known) else 0.0

    def __call__(self, table: Array) -> Array:
        return np.where(np.abs(table) <= self._limits, table, self._means)


class LiveUtilities:
    """Holds no trips, so it is small to store."""

    def __init__(self, settings: ChoiceSettings, trips: TrainingSet) -> None:
        self.settings = _with_every_mode(settings, trips.modes)
        self._utilities = utilities = Utilities(self.settings, trips.columns, trips.modes)
        self.absent_columns = utilities.absent_columns
        available = utilities.available(trips.values)
        self._attributes = _Filling(utilities.attributes(trips.values), available)
        self._membership = _Filling(utilities.membership(trips.values))

    def __call__(self, values: Matrix) -> tuple[Array, Mask, Array]:
        """Attributes, availability and membership, as `Utilities` has them, with no gaps."""
        available = self._utilities.available(values)
        return (
            self._attributes(self._utilities.attributes(values)),
            available | ~available.any(axis=0),
            self._membership(self._utilities.membership(values)),
        )

    def data(self, trips: TrainingSet) -> ChoiceData:
        return assemble(self.settings, trips, *self(trips.values), faults={})


def weak_prior(data: ChoiceData) -> Array:
    """A `ridge` that does not depend on the columns' units."""
    sizes = (data.attributes**2).mean(axis=(1, 2))
    return _PRIOR_TRIPS * np.where(sizes > 0, sizes, 1.0)


def _with_every_mode(settings: ChoiceSettings, modes: tuple[str, ...]) -> ChoiceSettings:
    """A mode that the table leaves out gets a constant, unless it has to be the reference."""
    unnamed = unnamed_modes(settings, modes)
    if len(set(map(code_key, settings.constants.values()))) == len(settings.modes):
        unnamed = unnamed[1:]
    added = {f"constant ({mode})": mode for mode in unnamed}
    constants = {name: mode for name, mode in added.items() if name not in settings.names}
    return settings.model_copy(
        update={"constants": {**settings.constants, **constants}, "rows": {}}
    )
