"""Choosing the columns worth a learner's time, in a survey with very many."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensemble.cache import Labels
from ensemble.rows import Matrix
from ensemble.schema import Layout

_SAMPLE = 5000
_BINS = 6


def strongest_columns(
    values: Matrix, labels: Labels, layout: Layout, most: int
) -> NDArray[np.intp]:
    """The `most` columns on which the mode depends most surely, by chi-square, in their order."""
    if len(layout) <= most:
        return np.arange(len(layout))
    stride = -(-len(labels) // _SAMPLE)
    columns = np.ascontiguousarray(values[::-stride].T)
    modes = np.unique(labels[::-stride], return_inverse=True)[1]
    strength = [
        _dependence(_binned(column, size), modes)
        for column, size in zip(columns, layout, strict=True)
    ]
    return np.sort(np.argsort(-np.array(strength), stable=True)[:most])


def _binned(column: Matrix, categories: int | None) -> NDArray[np.intp]:
    """Missing values get bin 0."""
    present = ~np.isnan(column)
    bins: NDArray[Any] = column
    if categories is None and present.any():
        ordered = np.sort(column[present])
        edges = np.unique(ordered[np.arange(1, _BINS) * len(ordered) // _BINS])
        # An edge's own value gets a bin, so that a column of nearly all one value still splits.
        bins = np.searchsorted(edges, column) + np.searchsorted(edges, column, "right")
    return np.where(present, bins + 1, 0).astype(np.intp)


def _dependence(bins: NDArray[np.intp], modes: NDArray[np.intp]) -> float:
    """The likelihood-ratio chi-square, in standard deviations above what chance gives."""
    width = modes.max() + 1
    table = np.bincount(bins * width + modes, minlength=(bins.max() + 1) * width).reshape(-1, width)
    table = table[table.any(axis=1)]
    freedom = (len(table) - 1) * (width - 1)
    if not freedom:
        return -np.inf
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / len(bins)
    seen = table > 0
    statistic = 2 * (table[seen] * np.log(table[seen] / expected[seen])).sum()
    return float((statistic - freedom) / np.sqrt(2 * freedom))
