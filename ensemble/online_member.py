"""A member that learns from each trip as it comes."""

from pkgutil import resolve_name
from typing import Any

import numpy as np

from ensemble.errors import ConfigError
from ensemble.learners import ONLINE_LEARNERS
from ensemble.learners.river_models import count_nodes, has_fixed_inputs
from ensemble.member import Commons, Vote
from ensemble.rows import Row, river_inputs
from ensemble.schema import Layout
from ensemble.settings import MemberSettings

_LABELS_BETWEEN_SIZE_CHECKS = 1000
# A model that starts afresh first learns this many cached trips.
_CATCH_UP = 1000
# A few rare new categories are not worth a fresh start; this much growth in inputs is.
_GROWTH_FOR_FRESH_START = 1.1


class OnlineMember:
    def __init__(self, settings: MemberSettings, commons: Commons) -> None:
        self.name = settings.name
        self._settings = settings
        self._commons = commons
        try:
            self._model = self._build()
        except (TypeError, ValueError) as error:
            raise ConfigError(f"the options of member {self.name!r} are wrong: {error}") from None
        self._learnt = 0
        self._started_at = 0
        self._first_layout: Layout = ()
        self._checked_version = 0

    def vote(self, row: Row) -> Vote:
        # Asked to predict before they have learnt, River's forests build themselves.
        if not self._learnt:
            return ()
        probabilities = self._model.predict_proba_one(row.for_river())
        return [probabilities.get(mode, 0.0) for mode in range(len(self._commons.mode_counts))]

    def learn(self, row: Row, actual: int, pick: int) -> None:
        if not (inputs := row.for_river()):
            return
        if self._misses_inputs():
            self._start_afresh()
            return
        self._model.learn_one(inputs, actual)
        self._learnt += 1
        if self._learnt % _LABELS_BETWEEN_SIZE_CHECKS == 0:
            self._bound_size()

    def status(self) -> dict[str, Any]:
        return {"kind": "online", "learner": self._settings.learner, "trained_on": self._learnt}

    def _misses_inputs(self) -> bool:
        """Whether the schema has outgrown the model. Fresh starts get rarer as the stream grows."""
        layout, version = self._commons.schema.layout, self._commons.schema.version
        now = self._commons.cache.count
        if self._learnt and (version == self._checked_version or now < 2 * self._started_at):
            return False
        self._checked_version = version
        first = self._first_layout
        return has_fixed_inputs(self._model) and (
            not self._learnt
            or len(layout) > len(first)
            or _count_inputs(layout) > _GROWTH_FOR_FRESH_START * _count_inputs(first)
        )

    def _bound_size(self) -> None:
        nodes = count_nodes(self._model)
        if nodes > self._settings.max_nodes:
            self._commons.ledger.record("regrowth", member=self.name, nodes=nodes)
            self._start_afresh()

    def _start_afresh(self) -> None:
        cache, layout = self._commons.cache, self._commons.schema.layout
        start = max(cache.oldest, cache.count - _CATCH_UP)
        values = cache.values(start, cache.count, len(layout))
        # The first trip borrows the values that it lacks, so that no feature is shut out.
        values[0] = values[np.isnan(values).argmin(axis=0), np.arange(len(layout))]
        self._model, self._learnt = self._build(), 0
        self._started_at, self._first_layout = cache.count, layout
        for trip, actual in zip(values, cache.labels(start, cache.count).tolist(), strict=True):
            if inputs := river_inputs(trip.tolist(), layout):
                self._model.learn_one(inputs, actual)
                self._learnt += 1

    def _build(self) -> Any:
        build = resolve_name(ONLINE_LEARNERS[self._settings.learner])
        return build(**{"seed": self._commons.seed, **self._settings.options})


def _count_inputs(layout: Layout) -> int:
    return len(river_inputs([0.0] * len(layout), layout))
