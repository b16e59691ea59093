"""Rows as scikit-learn's estimators want them."""

import numpy as np

from ensemble.numerics.softmax import Array
from ensemble.trips.rows import Matrix
from ensemble.trips.schema import Layout

_MOST_INDICATORS = 32


class Design:
    """Numbers as they are, and an indicator for each of a column's commonest categories."""

    def __init__(self, values: Matrix, layout: Layout, *, fill_missing: bool) -> None:
        self._numbers = np.array([i for i, size in enumerate(layout) if size is None], dtype=int)
        pairs = [
            (column, code)
            for column, size in enumerate(layout)
            if size is not None
            for code in _commonest(values[:, column])
        ]
        self._columns, self._codes = np.array(pairs, dtype=int).reshape(-1, 2).T
        self._means = None
        if fill_missing:
            means = np.nanmean(values[:, self._numbers], axis=0, dtype=np.float64)
            self._means = means.astype(np.float32)

    def __call__(self, values: Matrix) -> Matrix:
        numbers = values.take(self._numbers, axis=1)
        if self._means is not None:
            numbers = np.where(np.isnan(numbers), self._means, numbers)
        if not len(self._columns):
            return numbers
        indicators = values.take(self._columns, axis=1) == self._codes
        return np.concatenate([numbers, indicators], axis=1, dtype=np.float32)

    def by_column(self, by_input: Array) -> Array:
        """Sums the rows of a column's indicators. It stops at the last column that has an input."""
        sources = np.concatenate([self._numbers, self._columns])
        sums = np.zeros((sources.max() + 1, *by_input.shape[1:]))
        np.add.at(sums, sources, by_input)
        return sums


def _commonest(column: Matrix) -> list[int]:
    codes, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    return sorted(int(code) for code in codes[np.argsort(-counts, stable=True)[:_MOST_INDICATORS]])
