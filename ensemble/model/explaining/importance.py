"""Which features matter overall. It is read from the models, so it predicts no trip."""

from collections import defaultdict
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from ensemble.members.base import Member
from ensemble.members.retraining.fitted import FittedModel
from ensemble.model.engine import Engine
from ensemble.numerics.softmax import Array
from ensemble.trips.subjects import features_by_column, subject_of

_MOST_FEATURES = 20
# A fitted model never changes, and a large forest takes a while to read.
_KNOWN: WeakKeyDictionary[FittedModel, Array] = WeakKeyDictionary()


def importance(engine: Engine, says: Sequence[float]) -> dict[str, float]:
    """Each feature's share, largest first. A member counts by its say, if it can tell."""
    by_column = np.zeros(len(engine.schema.columns))
    for member, say in zip(engine.members, says, strict=True):
        if say and 0 < (total := (own := _of_member(member)).sum()) < np.inf:
            by_column[: len(own)] += say * own / total
    features, total = features_by_column(engine.schema), by_column.sum()
    shares: dict[str, float] = defaultdict(float)
    for column in np.flatnonzero(by_column):
        shares[subject_of(features[column].name).name] += float(by_column[column] / total)
    largest = sorted(shares, key=lambda name: -shares[name])[:_MOST_FEATURES]
    return {name: share for name in largest if (share := round(shares[name], 4))}


def _of_member(member: Member) -> Array:
    if isinstance(model := getattr(member, "model", None), FittedModel):
        if model not in _KNOWN:
            _KNOWN[model] = model.importance()
        return _KNOWN[model]
    own: Array = member.importance() if hasattr(member, "importance") else np.zeros(0)
    return own
