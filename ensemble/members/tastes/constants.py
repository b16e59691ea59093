"""What each traveller adds to the modes' log-odds, with how sure that is."""

from collections import OrderedDict

import numpy as np

from ensemble.numerics.softmax import Array, softmax
from ensemble.trips.cache import Travellers

MOST_TRAVELLERS = 50_000
"""The one who was labelled longest ago makes room."""

_PRIOR_VARIANCE = 1.0
# What each label adds to the variance, so that the constants follow a person who changes.
_DRIFT = 0.001


class Constants:
    """A Kalman filter for each traveller, which starts from zero."""

    def __init__(self) -> None:
        self._rows: OrderedDict[int, int] = OrderedDict()
        # Row 0 is a stranger's, and never changes.
        self._means, self._variances = np.zeros((1, 0)), np.zeros((1, 0))

    def of(self, traveller: int, modes: int) -> Array:
        means = self._means[self._rows.get(traveller, 0)]
        return means if len(means) == modes else np.pad(means, (0, modes - len(means)))

    def probabilities(self, traveller: int, log_odds: Array, flattening: float) -> Array:
        """A stranger's log-odds are divided by `flattening`, and a known traveller's by less."""
        row, doubt = self._rows.get(traveller, 0), 1.0
        log_odds = log_odds + self.of(traveller, len(log_odds))
        if row:
            variances = self._variances[row] / _PRIOR_VARIANCE
            doubt = float((softmax(log_odds[: len(variances)]) * variances).sum())
        return softmax(log_odds / (1 + (flattening**2 - 1) * doubt) ** 0.5)

    def learn(self, traveller: int, log_odds: Array, actual: int) -> None:
        row = self._row_for(traveller, len(log_odds))
        errors = -(expected := softmax(log_odds + self._means[row]))
        errors[actual] += 1
        before = np.minimum(self._variances[row] + _DRIFT, _PRIOR_VARIANCE)
        self._variances[row] = after = 1 / (1 / before + expected * (1 - expected))
        self._means[row] += after * errors

    def frozen(self) -> "FrozenConstants":
        travellers = np.fromiter(self._rows, np.int64, len(self._rows))
        order = travellers.argsort()
        rows = np.fromiter(self._rows.values(), np.intp, len(self._rows))[order]
        return FrozenConstants(travellers[order], self._means[rows])

    def _row_for(self, traveller: int, modes: int) -> int:
        if traveller not in self._rows:
            is_full = len(self._rows) == MOST_TRAVELLERS
            row = self._rows.popitem(last=False)[1] if is_full else len(self._rows) + 1
            self._rows[traveller] = row
            self._make_room(row, modes)
            self._means[row], self._variances[row] = 0, _PRIOR_VARIANCE
        self._rows.move_to_end(traveller)
        self._make_room(0, modes)
        return self._rows[traveller]

    def _make_room(self, row: int, modes: int) -> None:
        rows, known = self._means.shape
        if row >= rows or modes > known:
            more = (0, (rows // 4 + 1) * (row >= rows)), (0, modes - known)
            self._means = np.pad(self._means, more)
            self._variances = np.pad(self._variances, more, constant_values=_PRIOR_VARIANCE)


class FrozenConstants:
    """As they stood when a fit began."""

    def __init__(self, travellers: Travellers, means: Array) -> None:
        self._travellers, self._means = travellers, means

    def of(self, travellers: Travellers, modes: int) -> Array:
        """One row a trip."""
        offsets = np.zeros((len(travellers), modes))
        known = np.isin(travellers, self._travellers)
        rows = self._travellers.searchsorted(travellers[known])
        offsets[known, : self._means.shape[1]] = self._means[rows]
        return offsets
