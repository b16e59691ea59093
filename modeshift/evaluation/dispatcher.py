"""Where the tasks of an evaluation run."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ensemble.members.retraining.fitted import load_learner
from ensemble.members.retraining.tasks import ConceptCheck
from ensemble.members.settings import EnsembleSettings
from ensemble.monitoring.alarms import AlarmCheck

T = TypeVar("T")


def warm_up(workers: Executor, settings: EnsembleSettings) -> None:
    """A worker takes seconds to start, and may as well do so while the trips are read."""
    for member in settings.members:
        if member.strategy is not None:
            workers.submit(load_learner, member.learner)


class Dispatcher(Executor):
    """Runs alarm and concept checks in this process, and hands other tasks to the workers.

    Those checks are short and due at once. Behind a long fit, they would hold up the stream.
    """

    def __init__(self, workers: Executor) -> None:
        self._workers = workers
        self._thread_pools = ThreadpoolController()

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        if not isinstance(args[0], AlarmCheck | ConceptCheck):
            return self._workers.submit(fn, *args, **kwargs)
        outcome: Future[T] = Future()
        # One thread, as in a worker.
        with self._thread_pools.limit(limits=1):
            outcome.set_result(fn(*args, **kwargs))
        return outcome
