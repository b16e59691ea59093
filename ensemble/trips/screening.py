"""Choosing the columns worth a learner's time, in a survey with very many."""

import numpy as np
from numpy.typing import NDArray

from ensemble.trips.cache import Labels
from ensemble.trips.rows import Matrix
from ensemble.trips.schema import Layout

_SAMPLE = 5000
_BINS = 6
_COLUMNS_AT_ONCE = 64


def strongest_columns(
    values: Matrix, labels: Labels, layout: Layout, most: int
) -> NDArray[np.intp]:
    """The `most` columns on which the mode depends most surely, by chi-square, in their order."""
    if len(layout) <= most:
        return np.arange(len(layout))
    stride = -(-len(labels) // _SAMPLE)
    modes = np.unique(labels[::-stride], return_inverse=True)[1]
    is_number = np.array([size is None for size in layout])
    strength = np.empty(len(layout))
    for first in range(0, len(layout), _COLUMNS_AT_ONCE):
        some = slice(first, first + _COLUMNS_AT_ONCE)
        columns = np.ascontiguousarray(values[::-stride, some].T)
        strength[some] = _dependence(_binned(columns, is_number[some]), modes)
    return np.sort(np.argsort(-strength, stable=True)[:most])


def _binned(columns: Matrix, is_number: NDArray[np.bool_]) -> NDArray[np.intp]:
    """One row a column. Missing values get bin 0."""
    present = ~np.isnan(columns)
    indexes = present.sum(axis=1, keepdims=True) * np.arange(1, _BINS) // _BINS
    edges = np.take_along_axis(np.sort(columns), indexes, axis=1)
    bins = present.astype(np.uint8)
    for edge in edges.T[:, :, None]:
        # An edge's own value gets a bin, so that a column of nearly all one value still splits.
        bins += columns >= edge
        bins += columns > edge
    coded = bins.astype(np.intp)
    coded[~is_number] = np.nan_to_num(columns[~is_number] + 1)
    return coded


def _dependence(bins: NDArray[np.intp], modes: NDArray[np.intp]) -> NDArray[np.float64]:
    """The likelihood-ratio chi-square, in standard deviations above what chance gives."""
    (columns, trips), height, width = bins.shape, bins.max() + 1, modes.max() + 1
    cells = (bins + np.arange(columns)[:, None] * height) * width + modes
    tables = np.bincount(cells.ravel(), minlength=columns * height * width)
    tables = tables.reshape(columns, height, width)
    by_bin = tables.sum(axis=2, keepdims=True)
    freedom = (np.count_nonzero(by_bin, axis=(1, 2)) - 1) * (width - 1)
    # Each column is summed over its own cells in order, so equal columns tie exactly.
    seen = np.nonzero(tables)
    expected = by_bin[seen[0], seen[1], 0] * np.bincount(modes)[seen[2]] / trips
    statistic = 2 * np.bincount(seen[0], tables[seen] * np.log(tables[seen] / expected))
    return np.where(freedom, (statistic - freedom) / np.sqrt(2 * np.maximum(freedom, 1)), -np.inf)
