"""Estimates and their margins, as the answer that a person reads. Files and services share it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drift.ranges import Array
from ensemble.labels.settings import ShareSettings
from ensemble.labels.share_query import Measure
from ensemble.labels.share_sums import NO_TRIP
from ensemble.scores.shares import Share, SharesOfTrips
from ensemble.trips.values import code_key

ASSUMPTION = (
    "People choose which of the trips that they are asked about to label. The intervals assume "
    "that the model errs in the same way on the trips that they leave unlabelled."
)
_ENOUGH_TRAVELLERS = 10


class Counts(NamedTuple):
    trips: int
    labelled: int
    with_traveller: int
    with_distance: int
    travellers: int
    labelling_travellers: int


class Figures(NamedTuple):
    """One of each for every mode."""

    amounts: Array
    """Trips or kilometres."""
    margins: Array
    population_margins: Array
    effective_travellers: float


class Scale:
    """What a trip or a kilometre of each mode counts for."""

    def __init__(self, modes: Sequence[str], measure: Measure, settings: ShareSettings) -> None:
        self.modes, self.measure = modes, measure
        grams = {code_key(mode): each for mode, each in settings.co2.items()}
        factors = [grams.get(code_key(mode)) if measure == "co2" else 1000 for mode in modes]
        named = zip(modes, factors, strict=True)
        self.shown = {mode for mode, factor in named if mode != NO_TRIP and factor is not None}
        self.without_factor = [mode for mode in modes if mode not in {NO_TRIP, *self.shown}]
        self.factors = (
            np.nan_to_num(np.array(factors, float)) / 1000 * [m != NO_TRIP for m in modes]
        )


def answer(scale: Scale, counts: Counts, figures: Figures) -> SharesOfTrips:
    amounts = np.maximum(figures.amounts, 0) * scale.factors
    widest = np.maximum(figures.margins, figures.population_margins)
    shares: dict[str, Share] = {}
    # Trips that were predicted by an empty model, and never labelled, belong to no mode.
    for at, mode in enumerate(scale.modes) if (total := amounts.sum()) > 0 else ():
        if mode in scale.shown:
            shares[mode] = share(amounts[at] / total, figures.margins[at], widest[at])
            if scale.measure != "trips":
                shares[mode]["amount"] = float(amounts[at])
    has_ids = counts.with_traveller > 0
    return {
        "trips": counts.trips,
        "labelled": counts.labelled,
        "travellers": counts.travellers if has_ids else None,
        "labelling_travellers": counts.labelling_travellers if has_ids else None,
        "shares": shares,
        "notes": notes(scale, counts, figures.effective_travellers),
    }


def share(estimate: float, margin: float, population_margin: float) -> Share:
    return {
        "estimate": float(estimate),
        "low": float(max(estimate - margin, 0)),
        "high": float(min(estimate + margin, 1)),
        "population_low": float(max(estimate - population_margin, 0)),
        "population_high": float(min(estimate + population_margin, 1)),
    }


def notes(scale: Scale, counts: Counts, effective_travellers: float) -> list[str]:
    """They go on pages for the public too, so they keep to everyday words."""
    said, labelling = [], counts.labelling_travellers
    if (unnamed := counts.trips - counts.with_traveller) > 0:
        said.append(
            f"For {unnamed:,} of the {counts.trips:,} trips, no traveller is on record. For those "
            "the intervals ignore travellers, and are too narrow if people made several trips."
        )
    if counts.with_traveller and effective_travellers < _ENOUGH_TRAVELLERS:
        is_few = labelling < _ENOUGH_TRAVELLERS
        said.append(
            f"Too few travellers ({labelling}) gave their modes, so the intervals are wide."
            if is_few
            else f"A few of the {labelling:,} travellers who gave their modes outweigh the rest, "
            "so the intervals are wide."
        )
    elif labelling < counts.travellers:
        said.append(
            f"{labelling:,} of the {counts.travellers:,} travellers gave any mode. They are taken "
            "to choose like the others on the same kinds of trip."
        )
    if scale.measure != "trips" and (lacking := counts.trips - counts.with_distance) > 0:
        said.append(
            f"{lacking:,} of the {counts.trips:,} trips have no distance, and are left out."
        )
    if scale.without_factor:
        said.append(f"Left out for lack of a CO2 factor: {', '.join(scale.without_factor)}.")
    return said
