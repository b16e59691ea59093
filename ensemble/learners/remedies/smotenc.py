"""SMOTENC (Chawla et al. 2002): synthetic trips between a trip and its neighbours in its mode."""

from typing import Any

import numpy as np
from imblearn.over_sampling import SMOTE, SMOTEN, SMOTENC
from numpy.typing import NDArray

from ensemble.learners.remedies.growth import Rows, grown
from ensemble.learners.remedies.minority import raised_counts
from ensemble.learners.remedies.settings import RemedySettings
from ensemble.trips.rows import Matrix, Model
from ensemble.trips.training_set import Fitter, TrainingSet

# The library compares every pair of a mode's trips.
_MOST_PARENTS = 2500
_NO_CATEGORY = -1


def fit_with_synthetic(trips: TrainingSet, remedy: RemedySettings, seed: int, fit: Fitter) -> Model:
    return fit(with_synthetic(trips, remedy.ratio, remedy.k, seed))


def with_synthetic(trips: TrainingSet, ratio: float, k: int, seed: int) -> TrainingSet:
    random = np.random.default_rng(seed)
    is_number = np.array([size is None for size in trips.layout])
    # Halfway between no car and one car, a tree would learn that fractions mean the minority.
    is_whole = is_number & ~(trips.values % 1 > 0).any(axis=0)

    def make(rows: Rows, count: int) -> Matrix:
        others = np.flatnonzero(trips.labels != trips.labels[rows[0]])
        parents, rivals = (
            trips.values[random.permutation(r)[:_MOST_PARENTS]] for r in (rows, others)
        )
        made = _children(parents, rivals, is_number, count, k, seed)
        made[:, is_whole] = made[:, is_whole].round()
        return made

    lacking = (raised_counts(trips.counts, ratio) - trips.counts).tolist()
    wanted = [(np.flatnonzero(trips.labels == mode), more) for mode, more in enumerate(lacking)]
    return grown(trips, wanted, make)


def _children(
    parents: Matrix, rivals: Matrix, is_number: NDArray[np.bool_], count: int, k: int, seed: int
) -> Matrix:
    """The library takes no missing value, so being missing becomes a category.

    Numbers are standardised, or the one with the smallest unit would choose the neighbours.
    """
    children = np.tile(parents[0], (count, 1))
    missing = np.isnan(parents)
    varies = np.fmax.reduce(parents) > np.fmin.reduce(parents)
    is_patchy = missing.any(axis=0) & ~missing.all(axis=0)
    numbers = np.flatnonzero(is_number & varies)
    patchy = np.flatnonzero(is_number & is_patchy)
    categories = np.flatnonzero(~is_number & (varies | is_patchy))
    if not (varies | is_patchy).any():
        return children
    measured = parents[:, numbers].astype(np.float64)
    means, spreads = np.nanmean(measured, axis=0), np.nanstd(measured, axis=0)

    def encoded(values: Matrix) -> NDArray[np.float64]:
        scores = np.nan_to_num((values[:, numbers] - means) / spreads)
        codes = np.nan_to_num(values[:, categories], nan=_NO_CATEGORY)
        return np.hstack([scores, codes, np.isnan(values[:, patchy])])

    made = _sample(encoded(parents), encoded(rivals), len(numbers), count, k, seed)
    scores, codes, gaps = np.split(made, [len(numbers), len(numbers) + len(categories)], axis=1)
    children[:, patchy] = np.fmax.reduce(parents)[patchy]
    children[:, numbers] = scores * spreads + means
    children[:, categories] = np.where(codes == _NO_CATEGORY, np.nan, codes)
    children[:, patchy] = np.where(gaps, np.nan, children[:, patchy])
    return children


def _sample(
    parents: NDArray[Any], rivals: NDArray[Any], numbers: int, count: int, k: int, seed: int
) -> NDArray[Any]:
    """The first `numbers` columns are numbers, and the rest categories."""
    options = {
        "sampling_strategy": {1: len(parents) + count},
        "k_neighbors": min(k, len(parents) - 1),
        "random_state": seed,
    }
    if not numbers:
        sampler = SMOTEN(**options)
    else:
        rivals = rivals[:1]  # Only SMOTEN's distance reads them, but each sampler wants two modes.
        categories = list(range(numbers, parents.shape[1]))
        sampler = SMOTENC(categories, **options) if categories else SMOTE(**options)
    labels = np.repeat([1, 0], [len(parents), len(rivals)])
    made: NDArray[Any] = sampler.fit_resample(np.vstack([parents, rivals]), labels)[0][-count:]
    return made
