"""How far the modes lie among each other: a measure, and a picture."""

from typing import Any

import numpy as np
from sklearn.manifold import TSNE

from ensemble.learners.remedies.neighbours import as_points, nearest
from ensemble.trips.training_set import TrainingSet
from modeshift.studies.holdout import SEED, at_most

NEIGHBOURS = 5
_POINTS = 1000


def overlap(trips: TrainingSet) -> dict[str, dict[str, float]]:
    """For each mode: the share of its trips' neighbours that took another, the share that chance
    would give, and the share of its trips with no neighbour of their own mode."""
    differs = trips.labels[nearest(trips, NEIGHBOURS, SEED)] != trips.labels[:, None]
    return {
        trips.modes[mode]: {
            "other_neighbours": float(differs[trips.labels == mode].mean()),
            "by_chance": float(1 - (trips.counts[mode] - 1) / (len(differs) - 1)),
            "isolated": float(differs[trips.labels == mode].all(axis=1).mean()),
        }
        for mode in np.argsort(-trips.counts, stable=True)
        if trips.counts[mode]
    }


def picture(trips: TrainingSet) -> dict[str, list[Any]]:
    """t-SNE places for an equal number of each mode's trips, or all of a rarer mode's."""
    modes = [mode for mode in np.argsort(-trips.counts, stable=True) if trips.counts[mode]]
    rows = [at_most(np.flatnonzero(trips.labels == mode), _POINTS // len(modes)) for mode in modes]
    points = as_points(trips)[np.concatenate(rows)]
    # Its usual start, from principal components, needs two columns that vary.
    start = "pca" if np.count_nonzero(np.ptp(points, axis=0)) > 1 else "random"
    points = np.pad(points, ((0, 0), (0, 1)))
    perplexity = min(30, len(points) / 4)
    places = TSNE(perplexity=perplexity, init=start, max_iter=500, random_state=SEED).fit_transform(
        points
    )
    parts = np.split(places.astype(float).round(2), np.cumsum(list(map(len, rows)))[:-1])
    return {trips.modes[mode]: part.tolist() for mode, part in zip(modes, parts, strict=True)}
