"""The importance of columns to several fitted models together."""

from collections.abc import Iterable

import numpy as np

from ensemble.numerics.softmax import Array


def mean_importance(models: Iterable[object]) -> Array:
    """Over those that have an `importance`, which may stop short of the last columns."""
    each = [model.importance() for model in models if hasattr(model, "importance")]
    mean = np.zeros(max(map(len, each), default=0))
    for own in each:
        mean[: len(own)] += own / len(each)
    return mean
