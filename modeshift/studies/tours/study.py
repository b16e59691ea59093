"""What a tour's anchor mode is worth: the experiment of Biagioni and others (2008).

The anchor is the mode of a tour's first trip. An unconditional model predicts that trip, and a
conditional one, which has the anchor as a feature, predicts the later ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.metrics import precision_recall_fscore_support

from ensemble.errors import SurveyError
from ensemble.history.tours import Leg, split_tours
from ensemble.trips.cache import Labels
from ensemble.trips.rows import Matrix
from modeshift.studies import Say
from modeshift.studies.holdout import Rows, Split, SurveyArrays, as_arrays, at_most, group_rows
from modeshift.studies.opening import StudySurvey
from modeshift.studies.purposes import Diaries, read_diaries
from modeshift.studies.tours.learners import LEARNERS, Classifier

FOLDS = 3
PAPERS_PAIR = ("boosted-naive-bayes", "boosted-trees")
_MOST_TRAINING_TRIPS = 30_000

Method = tuple[str, str, str | None]
"""The anchor ("none", "estimated" or "known"), the unconditional learner, the conditional one."""


@dataclass(frozen=True, eq=False)
class Tours:
    first: Rows
    """For each trip, the row of its tour's first trip."""
    count: int
    incomplete: int
    """Those known to start or end away from home."""

    @property
    def is_later(self) -> Any:
        return self.first != np.arange(len(self.first))


def find_tours(diaries: Diaries, tour_break: float) -> Tours:
    def at_home(purpose: str | None) -> bool | None:
        return None if purpose is None else purpose in diaries.home

    first = np.empty(sum(map(len, diaries.travellers)), np.intp)
    count = incomplete = 0
    for steps in diaries.travellers:
        legs = [Leg(at_home(step.origin), at_home(step.destination), step.time) for step in steps]
        for tour in split_tours(legs, tour_break):
            first[[steps[place].row for place in tour]] = steps[tour.start].row
            count += 1
            incomplete += False in (legs[tour.start].from_home, legs[tour[-1]].to_home)
    return Tours(first, count, incomplete)


def study_tours(survey: StudySurvey, say: Say, step: Callable[[object], None]) -> dict[str, Any]:
    """`step` is called once a fold."""
    config = survey.config
    diaries = read_diaries(survey, say)
    tours = find_tours(diaries, config.travellers.tour_break)
    columns = dict(survey.columns)
    for name in filter(None, (diaries.origin, diaries.destination)):
        columns[name] = "category"  # Also where the purposes are numbered.
    arrays = as_arrays(survey.trips, columns, config.schema_)
    groups = group_rows(arrays.traveller_ids, config.survey.traveller, say)
    splits, later, labels = groups.folds(FOLDS), tours.is_later, arrays.labels
    if not all(later[split.train].any() for split in splits):
        raise SurveyError(
            f"{survey.name}: too few tours have a second trip; check --traveller and [travellers]"
        )
    if any(len(split.train) > _MOST_TRAINING_TRIPS for split in splits):
        say(f"each model is fitted on a sample of at most {_MOST_TRAINING_TRIPS:,} trips")

    predicted: dict[Method, Labels] = {}
    majority = np.empty_like(labels)
    for split in splits:
        majority[split.test] = np.bincount(labels[split.train]).argmax()
        for method, modes in predict_fold(arrays, tours, split).items():
            predicted.setdefault(method, np.empty_like(labels))[split.test] = modes
        step(split)
    return {
        "trips": len(labels),
        "later_trips": int(later.sum()),
        "tours": tours.count,
        "incomplete_tours": tours.incomplete,
        "held_out": groups.unit,
        "folds": FOLDS,
        "features": list(survey.columns),
        "baselines": {
            "majority_accuracy": float(np.mean(majority == labels)),
            "repeat_anchor_later_accuracy": float(np.mean((labels[tours.first] == labels)[later])),
        },
        "results": [
            dict(zip(("anchor", "unconditional", "conditional"), method, strict=True))
            | _scores(labels, modes, later)
            for method, modes in predicted.items()
        ],
    }


def predict_fold(arrays: SurveyArrays, tours: Tours, split: Split) -> dict[Method, Labels]:
    """Each method's modes for the test trips. Only the "known" ones read a test label."""
    values, labels, first = arrays.values, arrays.labels, tours.first
    is_later = tours.is_later[split.test]
    later = split.test[is_later]

    def anchored(rows: Rows, modes: Labels) -> Matrix:
        return np.column_stack([values[rows], modes[first[rows]]]).astype(np.float32)

    predicted: dict[Method, Labels] = {}
    estimates = {}
    train = at_most(split.train, _MOST_TRAINING_TRIPS)
    for learner in LEARNERS:
        model = Classifier(learner, values[train], labels[train], arrays.layout)
        estimates[learner] = np.full_like(labels, -1)
        estimates[learner][split.test] = model.predict(values[split.test])
        predicted["none", learner, None] = estimates[learner][split.test]

    train = at_most(split.train[tours.is_later[split.train]], _MOST_TRAINING_TRIPS)
    layout = (*arrays.layout, len(arrays.modes))
    for learner in LEARNERS:
        model = Classifier(learner, anchored(train, labels), labels[train], layout)
        anchors = {("estimated", opener): modes for opener, modes in estimates.items()}
        for (anchor, opener), modes in (anchors | {("known", learner): labels}).items():
            tested = estimates[opener][split.test]
            tested[is_later] = model.predict(anchored(later, modes))
            predicted[anchor, opener, learner] = tested
    return predicted


def _scores(actual: Labels, predicted: Labels, later: Any) -> dict[str, Any]:
    """A mode that is never predicted has a precision of 0."""
    precision, recall, _, _ = precision_recall_fscore_support(
        actual, predicted, labels=np.unique(actual), average="macro", zero_division=0
    )
    return {
        "accuracy": float(np.mean(actual == predicted)),
        "mean_recall": float(recall),
        "mean_precision": float(precision),
        "later_accuracy": float(np.mean((actual == predicted)[later])),
    }
