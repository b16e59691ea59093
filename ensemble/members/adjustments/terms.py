"""The terms of an adjustment. Each adds to one mode's log-odds, times its coefficient."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from drift.groups import Group
from drift.ranges import Range
from ensemble.numerics.softmax import Array
from ensemble.trips.rows import Matrix

MOST_RANGES = 3
_UNUSED = Range(-1, np.nan, np.nan)


class Term(NamedTuple):
    """1 for the trips of a group, or else a slope from -0.5 to 0.5 across one range.

    With no ranges, it is 1 for every trip. Column -1 is the model's own log-odds of mode 0,
    -2 those of mode 1, and so on: that is how "former bus riders" becomes a group.
    """

    mode: int
    ranges: Group = ()
    is_slope: bool = False


class Terms:
    """Never changes."""

    def __init__(self, terms: Iterable[Term], modes: int) -> None:
        self.each = tuple(terms)
        self.modes = np.array([term.mode for term in self.each], dtype=np.intp)
        self.to_modes = np.eye(modes)[self.modes]
        padded = [t.ranges + (_UNUSED,) * (MOST_RANGES - len(t.ranges)) for t in self.each]
        columns, self._lows, self._highs = np.array(padded).reshape(-1, MOST_RANGES, 3).T
        columns = columns.astype(np.intp)
        # Only these are copied out of a wide row. The log-odds keep their places from the end.
        self._read = np.unique(columns[columns >= 0])
        self._columns = np.where(columns < 0, columns, np.searchsorted(self._read, columns))
        self._unused = np.isnan(self._lows)
        self._slopes = np.flatnonzero([term.is_slope for term in self.each])
        self._same_mode = self.modes[:, None] == self.modes

    def __len__(self) -> int:
        return len(self.each)

    def of(self, values: Matrix, log_odds: Array) -> Array:
        """One row a trip, one column a term."""
        table = values.take(self._read, axis=1), log_odds[:, ::-1]
        cells = np.concatenate(table, axis=1, dtype=np.float32)[:, self._columns]
        inside = ((cells > self._lows) & (cells <= self._highs)) | self._unused
        inputs: Array = inside.all(axis=1).astype(np.float64)
        if len(slopes := self._slopes):
            lows, highs = self._lows[0, slopes], self._highs[0, slopes]
            along = ((cells[:, 0, slopes] - lows) / (highs - lows)).clip(0, 1) - 0.5
            inputs[:, slopes] = np.where(along == along, along, 0)
        return inputs

    def effect(self, inputs: Array, coefficients: Array) -> Array:
        """What the terms add to each mode's log-odds, for one set of coefficients or several."""
        return (inputs * coefficients[..., None, :]) @ self.to_modes

    def gradient(self, inputs: Array, errors: Array) -> Array:
        """Of the log-likelihood, where `errors` are taken less expected."""
        gradient: Array = (inputs * errors[..., self.modes]).sum(axis=-2)
        return gradient

    def curvature(self, inputs: Array, probabilities: Array) -> Array:
        weighted = inputs * probabilities[..., self.modes]
        across = weighted.swapaxes(-1, -2)
        curvature: Array = (across @ inputs) * self._same_mode - across @ weighted
        return curvature
