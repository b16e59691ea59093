"""Trips in the form that the choice models are estimated on."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ensemble.errors import ConfigError, SurveyError, suggest
from ensemble.learners.choice.estimate import Array
from ensemble.learners.choice.settings import ChoiceSettings
from ensemble.learners.choice.utilities import Mask, Utilities
from ensemble.trips.training_set import TrainingSet
from ensemble.trips.values import code_key


@dataclass(frozen=True, eq=False)
class ChoiceData:
    """Trips run along the last axis, which makes sums over a few modes fast."""

    settings: ChoiceSettings
    attributes: Array
    """Coefficients by modes by trips, less the chosen mode's: so its utility is always 0."""
    available: Mask
    membership: Array
    weights: Array
    travellers: NDArray[np.intp]
    """Counted from 0. A trip whose traveller is unknown has a number of its own."""
    rows: NDArray[np.intp]
    """Each trip's place in the `TrainingSet`."""
    left_out: dict[str, int] = field(default_factory=dict)
    """How many trips were not used, by reason."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.settings.names

    @property
    def trips(self) -> int:
        return len(self.rows)

    @property
    def null_log_likelihood(self) -> float:
        """With every available mode equally likely."""
        return float(-self.weights @ np.log(self.available.sum(axis=0)))


def choice_data(trips: TrainingSet, settings: ChoiceSettings) -> ChoiceData:
    """For a study: the trips that `rows` picks, less those that cannot be used as they stand."""
    utilities = Utilities(settings, trips.columns, trips.modes)
    _check_names(utilities, trips)
    values = trips.values
    attributes, membership = utilities.attributes(values), utilities.membership(values)
    available = utilities.available(values)
    is_missing = (np.isnan(attributes).any(axis=0) & available).any(axis=0)
    faults = {
        "outside choice.rows": utilities.holds(settings.rows, values) != 1,
        "a value is missing": is_missing | np.isnan(membership).any(axis=0),
    }
    return assemble(settings, trips, attributes, available, membership, faults)


def assemble(
    settings: ChoiceSettings,
    trips: TrainingSet,
    attributes: Array,
    available: Mask,
    membership: Array,
    faults: dict[str, Mask],
) -> ChoiceData:
    """`faults` marks the trips to leave out, by reason."""
    everyone = np.arange(len(trips.labels))
    faults = {**faults, "the chosen mode is unavailable": ~available[trips.labels, everyone]}
    kept, left_out = np.ones(len(everyone), bool), {}
    for reason, marked in faults.items():
        if count := int((marked & kept).sum()):
            left_out[reason] = count
        kept &= ~marked
    if not kept.any():
        reasons = "; ".join(f"{reason}: {count}" for reason, count in left_out.items())
        raise SurveyError(f"no trip is left to estimate on ({reasons}); check the [choice] table")
    rows = everyone[kept]
    available = available.take(rows, axis=1)
    differences = attributes.take(rows, axis=2) - attributes[:, trips.labels[rows], rows][:, None]
    known = trips.travellers[rows]
    return ChoiceData(
        settings=settings,
        attributes=np.ascontiguousarray(np.where(available, differences, 0.0)),
        available=available,
        membership=membership.take(rows, axis=1),
        weights=trips.weights_or_ones[rows],
        travellers=np.unique(np.where(known == 0, -1 - rows, known), return_inverse=True)[1],
        rows=rows,
        left_out=left_out,
    )


def unnamed_modes(settings: ChoiceSettings, modes: tuple[str, ...]) -> list[str]:
    named = set(map(code_key, settings.modes))
    return [mode for mode in modes if code_key(mode) not in named]


def _check_names(utilities: Utilities, trips: TrainingSet) -> None:
    for name in utilities.absent_columns:
        known = (column.name for column in trips.columns)
        raise ConfigError(f"choice: the survey has no feature {name!r}{suggest(name, known)}")
    for mode in utilities.settings.modes:
        if code_key(mode) not in map(code_key, trips.modes):
            raise ConfigError(f"choice: no trip has the mode {mode!r}{suggest(mode, trips.modes)}")
    unnamed = unnamed_modes(utilities.settings, trips.modes)
    if len(unnamed) > 1:
        counts = dict(zip(trips.modes, trips.counts.tolist(), strict=True))
        sizes = " and ".join(f"{counts[mode]:,}" for mode in unnamed)
        raise ConfigError(
            f"choice: the modes {', '.join(map(repr, unnamed))} have no utility ({sizes} trips); "
            "give all but one of them a constant, or move a stray mode to schema.missing_modes"
        )
