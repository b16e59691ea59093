"""When slow work takes effect: at a set label, whatever the clock says."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from typing import Any

from ensemble.errors import describe
from ensemble.members.retraining.tasks import Failure, Task, perform
from ensemble.trips.cache import Cache

# A young model should not wait long for its first fits, which are quick anyway.
_LABELS_PER_LAG = 20


@dataclass
class _Job:
    due: int
    receivers: list[Callable[[Any], None]] = field(default_factory=list)
    labels_then: dict[int, int] = field(default_factory=dict)
    """What the trips that have since been corrected were labelled when it began."""


class Scheduler:
    """Tasks under way. With no executor, they run in the caller's process when they fall due."""

    def __init__(self, cache: Cache, lag: int) -> None:
        self._cache = cache
        self._lag = lag
        self._jobs: dict[Task, _Job] = {}
        self._executor: Executor | None = None
        self._futures: dict[Task, Future[Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_executor": None, "_futures": {}}

    def use(self, executor: Executor | None) -> None:
        """Run tasks on this executor, starting again those that a snapshot left unfinished."""
        self._executor = executor
        self._futures = {}
        for task in self._jobs:
            self._submit(task)

    def begin(self, task: Task, receiver: Callable[[Any], None], *, lag: int | None = None) -> None:
        """Start a task, or join the same one. `receiver` gets its result, or a `Failure`, after
        `lag` more labels or else the usual number."""
        if task not in self._jobs:
            lag = self.usual_lag if lag is None else lag
            self._jobs[task] = _Job(due=self._cache.count + lag)
            self._submit(task)
        self._jobs[task].receivers.append(receiver)

    def note_correction(self, trip: int, was: int) -> None:
        """A task reads the labels as they were when it began, whenever it comes to run."""
        for job in self._jobs.values():
            job.labels_then.setdefault(trip, was)

    def withdraw(self, receiver: Callable[[Any], None]) -> bool:
        """Give up the task that `receiver` waits for. Returns whether there was one."""
        for task, job in self._jobs.items():
            if receiver in job.receivers:
                job.receivers.remove(receiver)
                if not job.receivers:
                    del self._jobs[task]
                    self._futures.pop(task, None)
                return True
        return False

    @property
    def usual_lag(self) -> int:
        return min(self._lag, self._cache.count // _LABELS_PER_LAG)

    @property
    def needed_from(self) -> int:
        """The oldest trip that an unfinished task reads."""
        return min((task.start for task in self._jobs), default=self._cache.count)

    @property
    def is_overdue(self) -> bool:
        """Whether a result that is due has yet to be handed over."""
        return any(job.due <= self._cache.count for job in self._jobs.values())

    def deliver(self) -> Future[Any] | None:
        """Hand over the results that are due. Returns the first that is not ready, if any."""
        while due := [task for task, job in self._jobs.items() if job.due <= self._cache.count]:
            # All or none, so that tasks begun by one result can be joined by the next.
            for task in due:
                if task in self._futures and not self._futures[task].done():
                    return self._futures[task]
            for task in due:
                if task not in self._jobs:  # Withdrawn on an earlier result.
                    continue
                result = self._result(task)
                for receiver in self._jobs.pop(task).receivers:
                    receiver(result)
        return None

    def _result(self, task: Task) -> Any:
        if task not in self._futures:
            return perform(task, *self._inputs(task))
        future = self._futures.pop(task)
        error = future.exception()
        return future.result() if error is None else Failure(describe(error))

    def _inputs(self, task: Task) -> tuple[Any, ...]:
        cache, then = self._cache, self._jobs[task].labels_then
        now = {trip: cache.relabel(trip, then[trip]) for trip in then if trip >= task.start}
        try:
            return task.inputs(cache)
        finally:
            for trip, label in now.items():
                cache.relabel(trip, label)

    def _submit(self, task: Task) -> None:
        if self._executor is not None:
            self._futures[task] = self._executor.submit(perform, task, *self._inputs(task))
