"""Beginning a routine refit before it falls due, so that an evaluation need not wait for it.

A file's next trips are at hand. The engine still asks for the fit at its usual label, and gets
the early one only if it asks for the very same. So no prediction changes, and none sees a later
label than it would in the service.
"""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future
from dataclasses import replace
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ensemble.members.adjusted import AdjustedMember
from ensemble.members.retraining.tasks import Fit, perform
from ensemble.model.engine import Engine
from ensemble.trips.cache import traveller_number
from ensemble.trips.rows import Row
from ensemble.trips.training_set import TrainingSet

T = TypeVar("T")

_LABELS_BETWEEN_LOOKS = 100


class EarlyFits(Executor):
    """Stands between an engine's scheduler and the workers."""

    def __init__(self, engine: Engine, workers: Executor) -> None:
        self._engine, self._workers = engine, workers
        self._members = [each for each in engine.members if isinstance(each, AdjustedMember)]
        self._upcoming: deque[tuple[Row, str]] = deque()
        self._last_look = engine.context.cache.count
        # With the schema's version, since a later one may encode the same trips differently.
        self._begun: dict[tuple[Fit, int], Future[Any] | None] = {}

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        early = self._begun.pop((args[0], self._engine.schema.version), None)
        return early or self._workers.submit(fn, *args, **kwargs)

    def expect(self, labelled: Iterable[tuple[Row, str]]) -> None:
        """The engine will learn these trips after those that are already expected."""
        self._upcoming += labelled

    def look_ahead(self) -> None:
        """Call it between two labels, as often as you like."""
        if (now := self._engine.context.cache.count) < self._last_look + _LABELS_BETWEEN_LOOKS:
            return
        for _ in range(now - self._last_look):
            self._upcoming.popleft()
        self._last_look = now
        self._begun = {key: each for key, each in self._begun.items() if key[0].stop > now}
        for member in () if self._begun else self._members:
            if (fit := member.next_refit(len(self._upcoming))) is not None and fit.start < now:
                trips = self._trips_of(fit)
                early = None if trips is None else self._workers.submit(perform, fit, trips)
                self._begun[fit, self._engine.schema.version] = early

    def _trips_of(self, fit: Fit) -> TrainingSet | None:
        """None if the trips to come hold a mode, a feature or a category that is new."""
        cache, schema = self._engine.context.cache, self._engine.schema
        rows, modes = zip(*islice(self._upcoming, fit.stop - cache.count), strict=True)
        labels = {mode: schema.mode_index(mode) for mode in set(modes)}
        if None in labels.values() or any(row.is_novel for row in rows):
            return None
        known: TrainingSet = replace(fit, stop=cache.count).inputs(cache)[0]
        travellers = [traveller_number(row.trip.get("traveller")) for row in rows]
        return replace(
            known,
            values=_extended(known.values, [row.values for row in rows]),
            labels=_extended(known.labels, [labels[mode] for mode in modes]),
            travellers=_extended(known.travellers, travellers),
        )


def _extended(array: NDArray[Any], more: list[Any]) -> NDArray[Any]:
    return np.concatenate([array, np.array(more, array.dtype)])
