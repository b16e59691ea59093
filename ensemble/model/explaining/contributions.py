"""What each column of one trip adds to a member's log-odds of each mode.

LightGBM and the linear models say so exactly. For any other model, each value is replaced in turn
by those of recent trips, and the contribution is what the log-probabilities lose by that.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ensemble.members.adjusted import AdjustedMember, UnadjustedVoter
from ensemble.members.base import Member, MemberContext
from ensemble.members.batch import BatchMember
from ensemble.members.online import OnlineMember
from ensemble.members.retraining.fitted import FittedModel
from ensemble.members.tastes.member import TasteMember
from ensemble.numerics.softmax import Array
from ensemble.trips.rows import Matrix, Model, Row

_RECENT_TRIPS = 256
# An online model predicts one row at a time, so it is given fewer.
_REPLACEMENTS, _ONLINE_REPLACEMENTS = 8, 3
# A tree's probability of 0 has no logarithm.
_FLOOR = 1e-3


class Contributions:
    """Of one trip: one row a column of the schema, one column a mode."""

    def __init__(self, context: MemberContext, row: Row) -> None:
        self._context, self._row = context, row
        self._values: Matrix = np.array([row.values], np.float32)
        self._fitted: dict[FittedModel, Array] = {}

    def of(self, member: Member) -> Array:
        """Zeros for a member that reads no column."""
        total = np.zeros((self._values.shape[1], len(self._context.schema.modes)))
        for part in self._parts(member):
            total[: len(part), : part.shape[1]] += part
        return total

    def _parts(self, member: Member) -> list[Array]:
        if isinstance(member, OnlineMember):
            if (exact := member.contributions(self._row)) is not None:
                return [exact]
            return [
                self._by_replacing(member, self._values[0], member.columns, _ONLINE_REPLACEMENTS)
            ]
        if (
            not isinstance(member, BatchMember | UnadjustedVoter | TasteMember)
            or member.model is None
        ):
            return []
        if (model := member.model) not in self._fitted:
            self._fitted[model] = self._of_fitted(model)
        if isinstance(member, AdjustedMember):
            return [self._fitted[model], member.adjustments(self._row)]
        return [self._fitted[model]]

    def _of_fitted(self, model: FittedModel) -> Array:
        """The mean over the versions that it predicted. A value that it filled in is no reason."""
        filled = dict(model.versions(self._values, [self._row.trip], self._context.schema))
        versions, each = filled.get(0, self._values), []
        for own in versions:
            if (found := model.contributions(own)) is None:
                found = self._by_replacing(model, own, model.columns, _REPLACEMENTS)
            each.append(found)
        mean: Array = np.mean(each, axis=0)
        is_own = np.isclose(versions, self._values, rtol=0, atol=0, equal_nan=True)
        mean[~is_own[:, : len(mean)].all(axis=0)] = 0
        return mean

    @cached_property
    def _recent(self) -> Matrix:
        """Each column sorted by itself."""
        cache = self._context.cache
        start = max(cache.oldest, cache.count - _RECENT_TRIPS)
        return np.sort(cache.values(start, cache.count, self._values.shape[1]), axis=0)

    def _by_replacing(self, model: Model, own: Matrix, columns: Sequence[int], count: int) -> Array:
        quantiles = self._recent[(2 * np.arange(count) + 1) * len(self._recent) // (2 * count)]
        changes = [
            (column, value, times / count)
            for column in columns
            for value, times in zip(
                *np.unique(quantiles[:, column], return_counts=True), strict=True
            )
            if not np.array_equal(value, own[column], equal_nan=True)
        ]
        rows = np.tile(own, (len(changes) + 1, 1))
        for changed, (column, value, _) in zip(rows[1:], changes, strict=True):
            changed[column] = value
        logs = np.log(model.probabilities(rows) + _FLOOR)
        contributions = np.zeros((len(own), logs.shape[1]))
        for after, (column, _, share) in zip(logs[1:], changes, strict=True):
            contributions[column] += share * (logs[0] - after)
        return contributions
