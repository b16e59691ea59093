"""A batch member whose model holds what lasts, under adjustments that hold what has changed.

It refits for two reasons. When the stream has grown, it refits on all of its trips. When the
concept test finds that behaviour has moved, an *era* begins: it refits at once with the older
trips weighed down, and again as the era grows, until such a shadow wins or has no prospect.
"""

from collections import deque
from functools import partial
from math import ceil, inf, sqrt

import numpy as np

from drift.concept import BLOCK, change_point, p_by_traveller
from drift.strategies import Strategy
from ensemble.members.adjustments.models import AdjustedModel
from ensemble.members.adjustments.search import Window
from ensemble.members.adjustments.tracker import Tracker
from ensemble.members.base import MemberContext, Vote
from ensemble.members.batch import BatchMember
from ensemble.members.retraining.fitted import FittedModel
from ensemble.members.retraining.shadow import Shadow, side_of
from ensemble.members.retraining.tasks import ConceptCheck, Detection, Failure
from ensemble.members.settings import MemberSettings
from ensemble.numerics.softmax import Array, softmax
from ensemble.scores.results import MemberState
from ensemble.trips.cache import Travellers
from ensemble.trips.rows import Probabilities, Row

_BLOCKS_A_CHECK = 5
_REFERENCE_WINDOWS = 4
_ERA_GROWTH = 3
# A smaller model gains more from new trips and is quick to fit, so it refits three times as often.
_YOUNG_TRIPS = 2500
# Older trips than these would weigh next to nothing in an era's fit, and only slow it.
_OLD_TRIPS_TO_A_NEW_ONE, _FEWEST_OLD_TRIPS = 4, 4000
# An era's model gives up most of what the old trips taught, so it must win by this log loss.
_ERA_MARGIN = 0.05
# If it still trails with this many of the era's trips, the adjustments hold what has changed.
_TRIPS_TO_GIVE_UP = 1000
# A shadow that merely has more trips is better by little, so it gets this many comparisons' time.
_PATIENCE = 6
# Nor is it urgent: it takes effect after a label for this many trips, so that learning goes on.
_TRIPS_A_LABEL_OF_LAG = 20
# A fit's cost a trip grows as its modes times its columns. Above this, refits are further apart.
_USUAL_COST = 600


class AdjustedMember(BatchMember):
    def __init__(
        self, settings: MemberSettings, strategy: Strategy, context: MemberContext
    ) -> None:
        super().__init__(settings, strategy, context)
        self._tracker: Tracker | None = None
        self._reference: AdjustedModel | None = None
        self._gains: deque[float] = deque(
            maxlen=(1 + _REFERENCE_WINDOWS) * strategy.window // BLOCK
        )
        # The same for each trip, with its traveller.
        self._trip_gains: deque[tuple[Array, Travellers]] = deque(maxlen=self._gains.maxlen)
        self._blocks = 0
        # The era of the model in use, the one that the last detection began, and the newest fit's.
        self._era = self._new_era = self._fit_era = 0
        self._new_era_due = 0.0
        self._refit_due = inf
        self._last_vote = np.zeros(0)

    def vote(self, row: Row) -> Vote:
        return super().vote(row) if self._tracker is None else self._tracker.vote(row)

    def unadjusted_vote(self, row: Row) -> Vote:
        return super().vote(row) if self._tracker is None else self._tracker.unadjusted_vote(row)

    def adjustments(self, row: Row) -> Array:
        """What the adjustments add to each mode's log-odds, by the columns that they rest on."""
        return np.zeros((0, 0)) if self._tracker is None else self._tracker.contributions(row)

    def learn(self, row: Row, actual: int, pick: int) -> None:
        if self._tracker is not None:
            if self.shadow is not None and self._fit_era != self._era:
                self._last_vote = self._tracker.vote(row)
            if (block := self._tracker.learn(row)) is not None:
                self._watch(block)
        super().learn(row, actual, pick)
        now = self._context.cache.count
        if self.model is None or self._waiting or self.shadow is not None:
            return
        if self._new_era != self._era and now >= self._new_era_due:
            self._new_era_due = now + (_ERA_GROWTH - 1) * (now - self._new_era)
            self._fit(self._training_start(), self._new_era)
        elif now >= self._refit_due:
            self._fit(self._training_start(), self._era)

    def refit_since(self, trip: int) -> None:
        """Begin an era for a shift, unless the concept test has already found it."""
        if self._tracker is not None and self._new_era < trip - self._strategy.window:
            self._new_era, self._new_era_due = trip, self._context.cache.count
            self._end_round()

    def _watch(self, block: Window) -> None:
        if "concept" not in self._strategy.tests or self._reference is None:
            return
        before = softmax(self._reference.adjusted(block.values, block.log_odds))
        chances = (np.stack([softmax(block.adjusted), before]) * block.taken).sum(axis=2)
        now = self._context.cache.count
        weights = self._context.cache.weights(now - BLOCK, now)
        logs = np.log(chances + 1e-3) * weights
        ours, theirs = logs.sum(axis=1) / weights.sum()
        self._gains.append(float(ours - theirs))
        travellers = self._context.cache.travellers(now - BLOCK, now)
        self._trip_gains.append((logs[0] - logs[1], travellers))
        self._blocks += 1
        if self._blocks % _BLOCKS_A_CHECK:
            return
        gains = np.array(self._gains)
        if (rise := change_point(gains, self._strategy.window // BLOCK)) is not None:
            since = now - (len(gains) - rise) * BLOCK
            if (p_value := self._p_by_traveller(rise)) <= (threshold := self._strategy.threshold):
                check = ConceptCheck(now, tuple(self._gains), rise, threshold, p_value)
                self._context.scheduler.begin(check, partial(self._concept_checked, since), lag=0)

    def _p_by_traveller(self, rise: int) -> float:
        gains, travellers = map(np.concatenate, zip(*self._trip_gains, strict=True))
        if not (self._strategy.by_traveller and travellers.any()):
            return 0.0
        return p_by_traveller(gains, travellers, rise * BLOCK)

    def _concept_checked(self, since: int, found: list[Detection] | Failure) -> None:
        if isinstance(found, Failure):
            self._context.ledger.record_failure(self.name, found.cause)
        elif found and self._tracker is not None:
            now = self._context.cache.count
            self._record_detection(now - since, found)
            self._reference = self._tracker.frozen()
            for _ in range((now - since) // BLOCK):
                self._gains.pop()
                self._trip_gains.pop()
            self._new_era, self._new_era_due = since, now
            self._end_round()

    def _end_round(self) -> None:
        """Cut a trial short, or put a routine fit off, so that a new era's fit can begin."""
        if self.shadow is not None:
            shadow, self.shadow = self.shadow, None
            self._judge(shadow)
        elif self._fit_era == self._era and self._context.scheduler.withdraw(self._fitted):
            self._waiting, self._refit_due = False, self._context.cache.count

    def _fit(self, start: int, era: int = 0, lag: int | None = None) -> None:
        now, usual_lag = self._context.cache.count, self._context.scheduler.usual_lag
        if lag is None and era == self._era and usual_lag:
            if (trips := now - max(start, era)) >= _YOUNG_TRIPS:
                trips = int(trips * self._spacing())
            lag = max(usual_lag, trips // _TRIPS_A_LABEL_OF_LAG)
        older = max(_OLD_TRIPS_TO_A_NEW_ONE * (now - era), _FEWEST_OLD_TRIPS)
        super()._fit(max(start, era - older), era, lag)
        self._fit_era = era
        if era == self._era:
            self._plan_refit()

    def _plan_refit(self) -> None:
        if (growth := self._strategy.growth) is not None:
            trips = self._fit_until - max(self._era, self._training_start())
            share = 2 * growth / (3 if trips < _YOUNG_TRIPS else 1)
            self._refit_due = self._fit_until + ceil(share * self._spacing() * trips)

    def _spacing(self) -> float:
        """How many times the usual wait a routine refit gets, before it begins and to finish.

        Time spent falls as one over the wait, and what a stale model loses grows with the wait.
        Their sum is least at the square root of the cost.
        """
        schema = self._context.schema
        columns = min(len(schema.layout), self._settings.screen or len(schema.layout))
        return sqrt(max(len(schema.modes) * columns / _USUAL_COST, 1))

    def _start_trial(self, model: FittedModel, incumbent: FittedModel) -> Shadow:
        assert self._tracker is not None
        candidate, judge = side_of(self._tracker.frozen(model)), self._strategy.judge
        labels = self._strategy.comparison_at(self._context.cache.count)
        if self._fit_era == self._era:
            sides = candidate, side_of(self._tracker.frozen())
            return Shadow(model, sides, labels, judge, patience=_PATIENCE)
        return Shadow(model, (candidate, self._vote_before), labels, judge, margin=_ERA_MARGIN)

    def _judge(self, shadow: Shadow) -> None:
        is_of_new_era = self._fit_era == self._new_era != self._era
        has_had_enough = self._fit_until - self._fit_era >= _TRIPS_TO_GIVE_UP
        if is_of_new_era and has_had_enough and shadow.lead <= 0:
            self._new_era_due = inf
        super()._judge(shadow)

    def _vote_before(self, row: Row) -> Probabilities:
        """With the adjustments that follow the labels, as they stood before this trip's."""
        return self._last_vote

    def _use(self, model: FittedModel) -> None:
        super()._use(model)
        if self._tracker is None:
            self._tracker = Tracker(model, self._context.cache, self._context.schema)
        else:
            self._tracker.replace_model(model, self._fit_until)
        self._reference = self._tracker.frozen()
        self._era = self._fit_era
        self._plan_refit()


class UnadjustedVoter:
    """An adjusted member's model alone, as a second voter.

    Adjustments mislead when labels come later than behaviour changes back. With both votes, the
    combiner learns how far to trust them.
    """

    def __init__(self, name: str, member: AdjustedMember) -> None:
        self.name = name
        self._member = member

    @property
    def model(self) -> FittedModel | None:
        return self._member.model

    def vote(self, row: Row) -> Vote:
        return self._member.unadjusted_vote(row)

    def learn(self, row: Row, actual: int, pick: int) -> None:
        """The member does."""

    def status(self) -> MemberState:
        return {**self._member.status(), "shadow": None}
