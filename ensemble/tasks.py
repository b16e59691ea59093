"""The slow work, which runs in another process: drift checks and fits.

A task names a stretch of the cache and holds no trips. So members that ask for the same work
share it, and a snapshot can record unfinished work in a few bytes.
"""

from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol

from drift.columns import Verdict, compare_column, drifted_columns
from drift.strategies import DriftKind
from ensemble.cache import Labels
from ensemble.fitted import FittedModel
from ensemble.ledger import describe
from ensemble.rows import Matrix
from ensemble.schema import Layout
from ensemble.settings import LearnerSettings

# One drifted column triggers retraining. A few more tell the reader what kind of change it is.
_COLUMNS_TO_NAME = 5


class Task(Protocol):
    @property
    def start(self) -> int: ...
    @property
    def stop(self) -> int: ...
    @property
    def layout(self) -> Layout: ...
    def run(self, values: Matrix, labels: Labels) -> Any: ...


@dataclass(frozen=True)
class Failure:
    cause: str


@dataclass(frozen=True)
class Finding:
    kind: DriftKind
    verdict: Verdict
    column: int | None = None


@dataclass(frozen=True)
class Check:
    """Compares the two halves of a stretch: the reference window and the current one."""

    start: int
    stop: int
    layout: Layout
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
    layout: Layout
    seed: int
    learner_json: str

    def run(self, values: Matrix, labels: Labels) -> FittedModel:
        settings = LearnerSettings.model_validate_json(self.learner_json)
        return FittedModel(settings, values, labels, self.layout, self.seed)


def perform(task: Task, values: Matrix, labels: Labels) -> Any:
    """A task's own error is a result like any other. Only a lost worker raises, and is retried."""
    try:
        return task.run(values, labels)
    except Exception as error:
        return Failure(describe(error))
