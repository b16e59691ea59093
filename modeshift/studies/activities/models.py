"""The models of Allahviranloo and Recker (2013), and a baseline, fitted on padded days."""

import warnings
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from sklearn.dummy import DummyClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC

from ensemble.learners.day_plans.logit import Inputs, Sequences, SequentialLogit
from ensemble.learners.day_plans.person import PersonInputs

# The utility of an activity that no training day has.
_NEVER = -50.0


class Chooser(Protocol):
    def choose(self, inputs: Inputs, past: Sequences) -> Sequences:
        """The next activity of days that have not stopped."""


def _under_way(days: Sequences, position: int, stop: int) -> Any:
    """After a stop comes another, so there is nothing to learn from it."""
    return (days[:, :position] != stop).all(axis=1)


def fit_logit(
    activities: tuple[str, ...], person: PersonInputs, inputs: Inputs, days: Sequences
) -> SequentialLogit:
    """On the observed last activity, which makes the likelihood concave, with an L2 penalty."""
    count, positions = len(activities), days.shape[1]
    with_constant = np.column_stack([np.ones(len(inputs)), inputs])
    going = [_under_way(days, position, count - 1) for position in range(positions)]
    last = [np.eye(count - 1)[days[rows, at]] for at, rows in enumerate(going[1:])]
    design = sparse.hstack(
        [
            sparse.block_diag([sparse.csr_array(with_constant[rows]) for rows in going]),
            sparse.csr_array(np.vstack([np.zeros((len(days), count - 1)), *last])),
        ],
        format="csr",
    )
    chosen = np.concatenate([days[rows, at] for at, rows in enumerate(going)])
    seen = np.unique(chosen)
    coefficients = np.zeros((design.shape[1], count))
    if len(seen) > 1:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model = LogisticRegression(fit_intercept=False, max_iter=500).fit(design, chosen)
        # Of two classes, scikit-learn gives the second's coefficients against the first.
        coefficients[:, seen[-len(model.coef_) :]] = model.coef_.T
    weights = coefficients[: 1 - count].reshape(positions, -1, count)
    weights[:, 0, np.setdiff1d(np.arange(count), seen)] = _NEVER
    return SequentialLogit(
        day_model_format=1,
        activities=activities,
        person=person,
        weights=weights.tolist(),
        transitions=coefficients[1 - count :].tolist(),
    )


class SequentialSvm:
    """A Gaussian-kernel SVM for each position, which sees the last `memory` activities."""

    def __init__(
        self, inputs: Inputs, days: Sequences, count: int, memory: int, sigma: float
    ) -> None:
        self._count, self._memory = count, memory
        self._models = []
        for position in range(days.shape[1]):
            rows = _under_way(days, position, count - 1)
            rows = rows if rows.any() else ~rows  # No day is this long: all say stop.
            chosen = days[rows, position]
            model = SVC(gamma=0.5 / sigma**2) if len(set(chosen)) > 1 else DummyClassifier()
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The number of unique classes")
                model.fit(self._features(inputs[rows], days[rows, :position]), chosen)
            self._models.append(model)

    def choose(self, inputs: Inputs, past: Sequences) -> Sequences:
        # Rolled-out days and survey codes repeat, and each kernel row is dear.
        distinct, places = np.unique(self._features(inputs, past), axis=0, return_inverse=True)
        return np.asarray(self._models[past.shape[1]].predict(distinct)[places.ravel()])

    def _features(self, inputs: Inputs, past: Sequences) -> Inputs:
        recent = np.eye(self._count)[past[:, -self._memory :]]
        # A constant changes no distance, and the first position may have no other column.
        return np.column_stack([np.ones(len(past)), inputs, recent.reshape(len(past), -1)])


class CommonestNext:
    """What most often follows the last activity at this position, whoever the person is."""

    def __init__(self, days: Sequences, count: int) -> None:
        self._counts = np.zeros((days.shape[1], count, count))
        self._counts[:, :, -1] = 0.5  # What was never seen is followed by a stop.
        for position, chosen in enumerate(days.T):
            np.add.at(self._counts[position], (self._last(days[:, :position]), chosen), 1)

    def choose(self, inputs: Inputs, past: Sequences) -> Sequences:
        return np.asarray(self._counts[past.shape[1], self._last(past)].argmax(axis=1))

    @staticmethod
    def _last(past: Sequences) -> Sequences:
        return past[:, -1] if past.shape[1] else np.zeros(len(past), np.intp)


def predict_days(
    model: Chooser, inputs: Inputs, positions: int, stop: int, true_past: Sequences | None = None
) -> Sequences:
    """Each position given the true past, or with none, given the model's own earlier choices."""
    predicted = np.full((len(inputs), positions), stop, np.intp)
    past = predicted if true_past is None else true_past
    for position in range(positions):
        if (rows := _under_way(past, position, stop)).any():
            predicted[rows, position] = model.choose(inputs[rows], past[rows, :position])
    return predicted
