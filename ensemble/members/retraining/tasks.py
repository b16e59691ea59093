"""The slow work, which runs in another process: drift checks and fits.

A task names a stretch of the cache and holds no trips. So members that ask for the same work
share it, and a snapshot can record unfinished work in a few bytes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from drift.columns import Verdict, by_weight, compare_column, drifted_columns
from drift.concept import compare_gains, may_have_risen
from drift.strategies import DriftKind
from ensemble.errors import describe
from ensemble.learners.choice.estimate import Estimate
from ensemble.learners.choice.settings import ChoiceSettings
from ensemble.members.retraining.fitted import FittedModel
from ensemble.members.settings import LearnerSettings
from ensemble.trips.cache import Cache, Labels, Weights
from ensemble.trips.rows import Matrix
from ensemble.trips.schema import Column, Layout
from ensemble.trips.training_set import TrainingSet

# One drifted column triggers retraining. A few more tell the reader what kind of change it is.
_COLUMNS_TO_NAME = 5


class Task(Protocol):
    @property
    def start(self) -> int: ...

    def inputs(self, cache: Cache) -> tuple[Any, ...]:
        """What `run` takes."""

    @property
    def run(self) -> Callable[..., Any]: ...


@dataclass(frozen=True)
class WindowTask:
    """A task that reads the trips from `start` to `stop`."""

    start: int
    stop: int
    layout: Layout

    def inputs(self, cache: Cache) -> tuple[Any, ...]:
        span = self.start, self.stop
        return cache.values(*span, len(self.layout)), cache.labels(*span), cache.weights(*span)


@dataclass(frozen=True)
class Failure:
    cause: str


@dataclass(frozen=True)
class Detection:
    kind: DriftKind
    verdict: Verdict
    column: int | None = None
    behaviour: dict[str, Any] | None = field(default=None, compare=False)
    """From the transfer test: the coefficients before and after."""


@dataclass(frozen=True)
class DriftCheck(WindowTask):
    """Compares the two halves of a stretch: the reference window and the current one."""

    tests: tuple[DriftKind, ...]
    threshold: float

    def run(self, values: Matrix, labels: Labels, weights: Weights) -> list[Detection]:
        half = len(labels) // 2
        if np.ptp(weights):
            rows = np.concatenate([by_weight(weights[:half]), half + by_weight(weights[half:])])
            values, labels = values[rows], labels[rows]
        detections = []
        if "feature" in self.tests:
            categorical = [size is not None for size in self.layout]
            drifted = drifted_columns(values[:half], values[half:], categorical, self.threshold)
            for column, verdict in islice(drifted, _COLUMNS_TO_NAME):
                detections.append(Detection("feature", verdict, column))
        if "target" in self.tests:
            verdict = compare_column(labels[:half], labels[half:], True, self.threshold)
            if verdict.drifted:
                detections.append(Detection("target", verdict))
        return detections


@dataclass(frozen=True)
class ConceptCheck:
    """Compares the gains from `rise` on with those before. It reads no trips."""

    start: int
    gains: tuple[float, ...]
    rise: int
    threshold: float
    least_p_value: float = 0.0

    def inputs(self, cache: Cache) -> tuple[Any, ...]:
        return ()

    def run(self) -> list[Detection]:
        reference, current = np.split(np.array(self.gains), [self.rise])
        if not may_have_risen(reference, current, self.threshold):
            return []
        verdict = compare_gains(reference, current, self.threshold)
        verdict = Verdict(verdict.test, max(verdict.score, self.least_p_value), verdict.drifted)
        return [Detection("concept", verdict)] if verdict.drifted else []


@dataclass(frozen=True)
class Training:
    """A task that reads the trips from `start` to `stop` as a `TrainingSet`."""

    start: int
    stop: int
    columns: tuple[Column, ...]
    modes: tuple[str, ...]

    def inputs(self, cache: Cache) -> tuple[Any, ...]:
        span = self.start, self.stop
        values, labels = cache.values(*span, len(self.columns)), cache.labels(*span)
        return (TrainingSet(values, labels, self.columns, self.modes, cache.travellers(*span)),)


@dataclass(frozen=True)
class TransferCheck(Training):
    """Compares a logit's coefficients between the two halves, besides any `other` tests."""

    choice_json: str
    other: DriftCheck

    def inputs(self, cache: Cache) -> tuple[Any, ...]:
        return *super().inputs(cache), cache.weights(self.start, self.stop)

    def run(self, trips: TrainingSet, weights: Weights) -> list[Detection]:
        # Here, so that an ensemble with no logit does not load SciPy's optimisers.
        from ensemble.learners.choice.behaviour import compare_halves

        settings = ChoiceSettings.model_validate_json(self.choice_json)
        with threadpool_limits(1):
            p_value, change = compare_halves(trips, settings, self.other.threshold)
        detections = self.other.run(trips.values, trips.labels, weights)
        if change is not None:
            verdict = Verdict("stability test", p_value, drifted=True)
            detections.append(Detection("transfer", verdict, behaviour=change))
        return detections


@dataclass(frozen=True)
class Fit(Training):
    seed: int
    learner_json: str
    prior: Estimate | None = None
    """A logit's coefficients so far, and how to `update` them."""
    update: str | None = None
    era: int = 0
    """The trips before this one weigh no more, in all, than those from it on."""

    def run(self, trips: TrainingSet) -> FittedModel:
        settings = LearnerSettings.model_validate_json(self.learner_json)
        if (old := self.era - self.start) > 0:
            weights = np.ones(len(trips.labels))
            weights[:old] = min((len(weights) - old) / old, 1.0)
            trips = replace(trips, weights=weights / weights.mean())
        if self.prior is None:
            return FittedModel(settings, trips, self.seed)
        options = {**settings.options, "prior": self.prior, "update": self.update}
        model = FittedModel(settings.model_copy(update={"options": options}), trips, self.seed)
        if model.learner is not None:
            model.trips += self.prior.observations
        return model


def perform(task: Task, *inputs: Any) -> Any:
    """A task's own error is a result like any other. Only a lost worker raises, and is retried."""
    try:
        return task.run(*inputs)
    except Exception as error:
        return Failure(describe(error))
