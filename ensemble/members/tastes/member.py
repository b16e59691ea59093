"""A member that adds each traveller's constants to the log-odds of a model of strangers."""

from collections.abc import Callable
from math import ceil

from ensemble.members.adjustments.models import log_odds_of
from ensemble.members.base import MemberContext, Vote
from ensemble.members.retraining.fitted import FittedModel
from ensemble.members.retraining.tasks import Failure
from ensemble.members.settings import TASTES
from ensemble.members.tastes.constants import Constants
from ensemble.members.tastes.strangers import Strangers, StrangersFit
from ensemble.numerics.softmax import Array
from ensemble.scores.results import MemberState
from ensemble.trips.rows import Row

# In labels with a traveller: the first fit, and the wait for the next as a share of those so far.
_FIRST_FIT, _GROWTH = 100, 0.3
_MOST_TRIPS = 40_000
_TRIPS_A_LABEL_OF_LAG = 20


class TasteMember:
    """It abstains, and costs nothing, unless trips name their travellers."""

    name = TASTES

    def __init__(self, context: MemberContext, on_first_fit: Callable[[], None]) -> None:
        self._context, self._on_first_fit = context, on_first_fit
        self._flattening = 1.0
        self.model: FittedModel | None = None
        self._constants = Constants()
        self._labels = 0
        self._next_fit = _FIRST_FIT

    def vote(self, row: Row) -> Vote:
        if self.model is None:
            return []
        log_odds = self._log_odds(self.model, row)
        return self._constants.probabilities(self._traveller(row), log_odds, self._flattening)

    def vote_for_stranger(self, row: Row) -> Array | None:
        if self.model is None:
            return None
        return self._constants.probabilities(0, self._log_odds(self.model, row), self._flattening)

    def constants(self, row: Row) -> Array:
        return self._constants.of(self._traveller(row), len(self._context.schema.modes))

    def learn(self, row: Row, actual: int, pick: int) -> None:
        if not (traveller := self._traveller(row)):
            return
        if self.model is not None:
            self._constants.learn(traveller, self._log_odds(self.model, row), actual)
        self._labels += 1
        if self._labels >= self._next_fit:
            self._fit()

    def status(self) -> MemberState:
        trained_on = self.model.trips if self.model else 0
        return {"kind": "batch", "learner": TASTES, "trained_on": trained_on, "shadow": None}

    def _traveller(self, row: Row) -> int:
        return self._context.cache.number_of(row.trip.get("traveller"))

    def _log_odds(self, model: FittedModel, row: Row) -> Array:
        log_odds: Array = log_odds_of(
            row.probabilities(model)[None], len(self._context.schema.modes)
        )[0]
        return log_odds

    def _fit(self) -> None:
        context, cache = self._context, self._context.cache
        start = max(cache.oldest, cache.count - _MOST_TRIPS)
        self._next_fit = self._labels + ceil(_GROWTH * min(self._labels, _MOST_TRIPS))
        schema, constants = context.schema, self._constants.frozen()
        fit = StrangersFit(
            start, cache.count, schema.describe(), schema.modes, context.seed, constants
        )
        # Nothing is urgent about it, so learning goes on meanwhile.
        lag = min(self._labels, _MOST_TRIPS) // _TRIPS_A_LABEL_OF_LAG
        context.scheduler.begin(fit, self._fitted, lag=lag if context.scheduler.usual_lag else 0)

    def _fitted(self, strangers: Strangers | Failure) -> None:
        if isinstance(strangers, Failure):
            self._context.ledger.record_failure(self.name, strangers.cause)
            return
        if self.model is None:
            self._on_first_fit()
        self.model, self._flattening = strangers
        self._context.ledger.member(self.name).fits += 1
