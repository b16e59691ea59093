"""How near predicted days are to real ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.metrics import confusion_matrix

from ensemble.learners.day_plans.logit import Sequences
from ensemble.learners.day_plans.settings import HOME, STOP


def score_days(
    actual: Sequences, predicted: Sequences, activities: Sequence[str]
) -> dict[str, Any]:
    stop = activities.index(STOP)
    hits = actual == predicted
    counts = confusion_matrix(actual.ravel(), predicted.ravel(), labels=range(len(activities)))
    distances = [
        edit_distance([a for a in real if a != stop], [a for a in said if a != stop])
        for real, said in zip(actual.tolist(), predicted.tolist(), strict=True)
    ]
    same_agenda = agendas(actual, activities) == agendas(predicted, activities)
    return {
        "accuracy": float(hits.mean()),
        "accuracy_by_position": hits.mean(axis=0).tolist(),
        "agenda_match": float(same_agenda.all(axis=1).mean()),
        "edit_distance": float(np.mean(distances)),
        "confusion": {
            name: dict(zip(activities, row, strict=True))
            for name, row in zip(activities, counts.tolist(), strict=True)
        },
    }


def agendas(days: Sequences, activities: Sequence[str]) -> Any:
    """Whether each day has each activity away from home, in any order and however often."""
    away = [place for place, name in enumerate(activities) if name not in (HOME, STOP)]
    return (days[:, :, None] == np.array(away, np.intp)).any(axis=1)


def edit_distance(one: Sequence[object], other: Sequence[object]) -> int:
    """The fewest insertions, deletions and replacements that turn one into the other.

    >>> edit_distance("HWMH", "HWH"), edit_distance("HPH", "HWHM")
    (1, 2)
    """
    above = list(range(len(other) + 1))
    for done, item in enumerate(one, 1):
        row = [done]
        for at, rival in enumerate(other):
            row.append(min(above[at] + (item != rival), above[at + 1] + 1, row[at] + 1))
        above = row
    return above[-1]
