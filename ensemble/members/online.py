"""A member that learns from each trip as it comes."""

from copy import copy
from math import inf
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np

from ensemble.errors import ConfigError
from ensemble.learners import ONLINE_LEARNERS
from ensemble.learners.river_models import count_nodes, has_fixed_inputs
from ensemble.members.base import MemberContext, Vote
from ensemble.members.settings import MemberSettings
from ensemble.numerics.softmax import Array
from ensemble.scores.results import MemberState
from ensemble.trips.rows import Matrix, Probabilities, Row, river_inputs
from ensemble.trips.schema import Layout
from ensemble.trips.screening import strongest_columns

_LABELS_BETWEEN_SIZE_CHECKS = 1000
# A model that starts afresh first learns this many cached trips.
CATCH_UP = 1000
# A few rare new categories are not worth a fresh start; this much growth in inputs is.
_GROWTH_FOR_FRESH_START = 1.1


class OnlineMember:
    def __init__(self, settings: MemberSettings, context: MemberContext) -> None:
        self.name = settings.name
        self._settings = settings
        self._context = context
        try:
            self._model = self._build()
        except (TypeError, ValueError) as error:
            raise ConfigError(f"the options of member {self.name!r} are wrong: {error}") from None
        self._learnt = 0
        self._started_at = 0
        self._columns: list[int] | None = None
        self._first_layout: Layout = ()
        self._checked_version = 0

    def vote(self, row: Row) -> Vote:
        # Asked to predict before they have learnt, River's forests build themselves.
        if not self._learnt:
            return ()
        return self._vote_on(self._inputs(row))

    def learn(self, row: Row, actual: int, pick: int) -> None:
        if self._needs_screening() or (self._misses_inputs() and self._inputs(row)):
            self._start_afresh()
        elif inputs := self._inputs(row):
            self._model.learn_one(inputs, actual)
            self._learnt += 1
            self._bound_size()

    def within(self, context: MemberContext) -> Self:
        """This member, for another engine that has seen the same trips."""
        moved = copy(self)
        moved._context = context
        return moved

    def status(self) -> MemberState:
        return {
            "kind": "online",
            "learner": self._settings.learner,
            "trained_on": self._learnt,
            "shadow": None,
        }

    @property
    def columns(self) -> list[int]:
        """Those of the schema that it reads."""
        return self._columns or list(range(len(self._context.schema.layout)))

    def probabilities(self, values: Matrix) -> Probabilities:
        """Its votes on rows that are no trips. It must have learnt."""
        layout = self._context.schema.layout
        inputs = (river_inputs(row, layout, self._columns) for row in values.tolist())
        return np.array([self._vote_on(each) for each in inputs])

    def contributions(self, row: Row) -> Array | None:
        """What each column adds to each mode's log-odds, if the learner can say so."""
        if not hasattr(self._model, "contributions_one"):
            return None
        keys, modes, by_input = self._model.contributions_one(self._inputs(row))
        schema, sources = self._context.schema, self._sources()
        contributions = np.zeros((len(schema.layout), len(schema.modes)))
        np.add.at(contributions, np.ix_([sources[key] for key in keys], modes), by_input)
        return contributions

    def importance(self) -> Array:
        """By column. All are 0 if the learner cannot tell."""
        by_column = np.zeros(len(self._context.schema.layout))
        if hasattr(self._model, "importance"):
            sources = self._sources()
            for key, importance in self._model.importance().items():
                by_column[sources[key]] += importance
        return by_column

    def _sources(self) -> dict[int, int]:
        """The column that each input comes from."""
        layout = self._context.schema.layout
        full = [0.0] * len(layout)
        return {key: at for at in self.columns for key in river_inputs(full, layout, [at])}

    def _vote_on(self, inputs: dict[int, float]) -> list[float]:
        probabilities = self._model.predict_proba_one(inputs)
        return [probabilities.get(mode, 0.0) for mode in range(len(self._context.mode_counts))]

    def _inputs(self, row: Row) -> dict[int, float]:
        if self._columns is None:
            return row.for_river()
        return river_inputs(row.values, self._context.schema.layout, self._columns)

    def _needs_screening(self) -> bool:
        """The choice of columns is made again as evidence grows, until there is plenty."""
        if len(self._context.schema.layout) <= (self._settings.screen or inf):
            return False
        if self._columns is None:
            return True
        return self._started_at < CATCH_UP and self._context.cache.count >= 4 * self._started_at

    def _misses_inputs(self) -> bool:
        """Whether the schema has outgrown the model. Fresh starts get rarer as the stream grows."""
        layout, version = self._context.schema.layout, self._context.schema.version
        now = self._context.cache.count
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
        if self._learnt % _LABELS_BETWEEN_SIZE_CHECKS:
            return
        if (nodes := count_nodes(self._model)) > self._settings.max_nodes:
            self._context.ledger.record("regrowth", member=self.name, nodes=nodes)
            self._start_afresh()

    def _start_afresh(self) -> None:
        cache, layout = self._context.cache, self._context.schema.layout
        start = max(cache.oldest, cache.count - CATCH_UP)
        values = cache.values(start, cache.count, len(layout))
        labels = cache.labels(start, cache.count)
        if len(layout) > (most := self._settings.screen or len(layout)):
            self._columns = strongest_columns(values, labels, layout, most).tolist()
        # The first trip borrows the values that it lacks, so that no feature is shut out.
        values[0] = values[np.isnan(values).argmin(axis=0), np.arange(len(layout))]
        self._model, self._learnt = self._build(), 0
        self._started_at, self._first_layout = cache.count, layout
        for trip, actual in zip(values, labels.tolist(), strict=True):
            if inputs := river_inputs(trip.tolist(), layout, self._columns):
                self._model.learn_one(inputs, actual)
                self._learnt += 1

    def _build(self) -> Any:
        build = resolve_name(ONLINE_LEARNERS[self._settings.learner])
        return build(**{"seed": self._context.seed, **self._settings.options})


def _count_inputs(layout: Layout) -> int:
    return len(river_inputs([0.0] * len(layout), layout))
