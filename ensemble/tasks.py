"""The slow work, which runs in another process: drift checks and fits.

A task names a stretch of the cache and holds no trips. So members that ask for the same work
share it, and a snapshot can record unfinished work in a few bytes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol

from drift.columns import Verdict, compare_column, drifted_columns
from drift.strategies import DriftKind
from ensemble.cache import Cache, Labels
from ensemble.fitted import FittedModel
from ensemble.ledger import describe
from ensemble.rows import Matrix
from ensemble.schema import Column, Layout
from ensemble.settings import LearnerSettings
from ensemble.training import TrainingSet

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
class Stretch:
    """A task that reads the trips from `start` to `stop`."""

    start: int
    stop: int
    layout: Layout

    def inputs(self, cache: Cache) -> tuple[Any, ...]:
        span = self.start, self.stop
        return cache.values(*span, len(self.layout)), cache.labels(*span)


@dataclass(frozen=True)
class Failure:
    cause: str


@dataclass(frozen=True)
class Finding:
    kind: DriftKind
    verdict: Verdict
    column: int | None = None


@dataclass(frozen=True)
class Check(Stretch):
    """Compares the two halves of a stretch: the reference window and the current one."""

    tests: tuple[DriftKind, ...]
    threshold: float

    def run(self, values: Matrix, labels: Labels) -> list[Finding]:
        half = len(labels) // 2
        findings = []
        if "feature" in self.tests:
            categorical = [size is not None for size in self.layout]
            drifted = drifted_columns(values[:half], values[half:], categorical, self.threshold)
            for column, verdict in islice(drifted, _COLUMNS_TO_NAME):
                findings.append(Finding("feature", verdict, column))
        if "target" in self.tests:
            verdict = compare_column(labels[:half], labels[half:], True, self.threshold)
            if verdict.drifted:
                findings.append(Finding("target", verdict))
        return findings


@dataclass(frozen=True)
class Fit:
    start: int
    stop: int
    columns: tuple[Column, ...]
    modes: tuple[str, ...]
    seed: int
    learner_json: str

    def inputs(self, cache: Cache) -> tuple[Any, ...]:
        span = self.start, self.stop
        values, labels = cache.values(*span, len(self.columns)), cache.labels(*span)
        return (TrainingSet(values, labels, self.columns, self.modes, cache.travellers(*span)),)

    def run(self, trips: TrainingSet) -> FittedModel:
        return FittedModel(LearnerSettings.model_validate_json(self.learner_json), trips, self.seed)


def perform(task: Task, *inputs: Any) -> Any:
    """A task's own error is a result like any other. Only a lost worker raises, and is retried."""
    try:
        return task.run(*inputs)
    except Exception as error:
        return Failure(describe(error))
