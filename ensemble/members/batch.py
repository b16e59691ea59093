"""A member that is fitted on the cache, and retrained when drift is detected.

Its round: check two windows, fit a shadow model if they differ, compare it with the model in
use, promote or drop it. A check that falls due in mid-round waits for the round to end.
"""

import json
from collections import deque
from functools import partial
from typing import cast

from drift.performance import compare_scores
from drift.strategies import Strategy
from ensemble.members.base import MemberContext, Vote
from ensemble.members.retraining.fitted import FittedModel
from ensemble.members.retraining.shadow import Shadow, side_of
from ensemble.members.retraining.tasks import (
    Detection,
    DriftCheck,
    Failure,
    Fit,
    Task,
    TransferCheck,
)
from ensemble.members.settings import LearnerSettings, MemberSettings
from ensemble.scores.results import MemberState
from ensemble.scores.rolling import ClassCounts
from ensemble.trips.rows import Row


class BatchMember:
    def __init__(
        self, settings: MemberSettings, strategy: Strategy, context: MemberContext
    ) -> None:
        self.name = settings.name
        self.model: FittedModel | None = None
        self.shadow: Shadow | None = None
        self._settings = settings
        self._strategy = strategy
        self._context = context
        self._picks: deque[int] = deque(maxlen=2 * strategy.window)
        self._next_turn = strategy.first_fit
        self._replaced_at = 0
        self._waiting = False
        # Where the trips of the newest fit end, and those of the model in use.
        self._fit_until = self._model_until = 0

    def vote(self, row: Row) -> Vote:
        return self._context.shares() if self.model is None else row.probabilities(self.model)

    def learn(self, row: Row, actual: int, pick: int) -> None:
        self._picks.append(pick)
        if self.shadow is not None:
            # Taken off first, so that a shadow which raises is gone.
            shadow, self.shadow = self.shadow, None
            shadow.compare(row, actual)
            if shadow.is_decided:
                self._judge(shadow)
            else:
                self.shadow = shadow
        now = self._context.cache.count
        if now >= self._next_turn and not self._waiting and self.shadow is None:
            self._next_turn = self._strategy.next_check(now)
            if self.model is None and self._context.skimmed:
                self._fit(self._training_start(), lag=0)
            elif self.model is None:
                self._fit(start=0)
            elif set(self._strategy.tests) - {"concept"}:
                self._check()

    def status(self) -> MemberState:
        state: MemberState = {
            "kind": "batch",
            "learner": self._settings.learner,
            "trained_on": self.model.trips if self.model else 0,
            "shadow": self.shadow.status() if self.shadow else None,
        }
        return cast(MemberState, {**state, **self.model.status()}) if self.model else state

    def _check(self) -> None:
        strategy, cache = self._strategy, self._context.cache
        window = min(strategy.window_at(cache.count), (cache.count - cache.oldest) // 2)
        if not (window := min(window, (cache.count - self._context.skimmed) // 2)):
            return
        start = cache.count - 2 * window
        detections = (
            self._check_performance(start, window) if "performance" in strategy.tests else []
        )
        tests = tuple(test for test in strategy.tests if test not in ("performance", "concept"))
        if not tests:
            self._checked(window, detections, [])
            return
        check = DriftCheck(
            start, cache.count, self._context.schema.layout, tests, strategy.threshold
        )
        self._waiting = True
        self._context.scheduler.begin(
            self._with_transfer(check), partial(self._checked, window, detections)
        )

    def _with_transfer(self, check: DriftCheck) -> Task:
        if "transfer" not in check.tests:
            return check
        schema, choice = self._context.schema, json.dumps(self._settings.options["choice"])
        return TransferCheck(
            check.start, check.stop, schema.describe(), schema.modes, choice, check
        )

    def _check_performance(self, start: int, window: int) -> list[Detection]:
        labels = self._context.cache.labels(start, start + 2 * window).tolist()
        weights = self._context.cache.weights(start, start + 2 * window).tolist()
        picks, halves = list(self._picks)[-2 * window :], (ClassCounts(), ClassCounts())
        for index, scored in enumerate(zip(labels, picks, weights, strict=True)):
            halves[index >= window].add(*scored)
        verdict = compare_scores(halves[0].macro_f1(), halves[1].macro_f1(), self._strategy.drop)
        return [Detection("performance", verdict)] if verdict.drifted else []

    def _checked(
        self, window: int, detections: list[Detection], more: list[Detection] | Failure
    ) -> None:
        self._waiting = False
        if isinstance(more, Failure):
            self._context.ledger.record_failure(self.name, more.cause)
        else:
            detections = more + detections
        if detections:
            self._record_detection(window, detections)
        start = self._training_start()
        if detections or self._has_outgrown_model(start):
            self._fit(start)

    def _training_start(self) -> int:
        cache = self._context.cache
        starts = {"window": cache.count - self._strategy.window, "cache": 0}
        return max(starts.get(self._strategy.train_on, self._replaced_at), cache.oldest)

    def _has_outgrown_model(self, start: int) -> bool:
        if self._strategy.growth is None or self.model is None:
            return False
        return self._context.cache.count - start >= self.model.trips * (
            1 + 2 * self._strategy.growth
        )

    def _fit(self, start: int, era: int = 0, lag: int | None = None) -> None:
        context = self._context
        self._fit_until, self._waiting = context.cache.count, True
        update = self._strategy.update
        prior = self.model.estimate if update and self.model else None
        if prior is not None:
            start = max(start, self._model_until)  # No trip may count twice.
        fit = Fit(
            start=max(start, context.cache.oldest),
            stop=self._fit_until,
            columns=context.schema.describe(),
            modes=context.schema.modes,
            seed=context.seed,
            learner_json=self._settings.model_dump_json(include=set(LearnerSettings.model_fields)),
            prior=prior,
            update=update,
            era=era,
        )
        context.scheduler.begin(fit, self._fitted, lag=lag)

    def _fitted(self, model: FittedModel | Failure) -> None:
        self._waiting = False
        ledger = self._context.ledger
        if isinstance(model, Failure):
            ledger.record_failure(self.name, model.cause)
            return
        ledger.member(self.name).fits += 1
        if self.model is None:
            self._use(model)
            ledger.record("first-fit", member=self.name, trained_on=model.trips)
        else:
            self.shadow = self._start_trial(model, self.model)

    def _start_trial(self, model: FittedModel, incumbent: FittedModel) -> Shadow:
        labels = self._strategy.comparison_at(self._context.cache.count)
        return Shadow(model, (side_of(model), side_of(incumbent)), labels, self._strategy.judge)

    def _use(self, model: FittedModel) -> None:
        self.model, self._model_until = model, self._fit_until

    def _judge(self, shadow: Shadow) -> None:
        ledger = self._context.ledger
        if shadow.is_better:
            self._use(shadow.candidate)
            self._replaced_at = self._context.cache.count
            ledger.member(self.name).replacements += 1
        else:
            ledger.member(self.name).rejections += 1
        ledger.record(
            "promotion" if shadow.is_better else "rejection",
            member=self.name,
            trained_on=shadow.candidate.trips,
            **shadow.status(),
        )

    def _record_detection(self, window: int, detections: list[Detection]) -> None:
        ledger, columns = self._context.ledger, self._context.schema.columns
        record = ledger.member(self.name)
        record.detections += 1
        kinds = list(dict.fromkeys(detection.kind for detection in detections))
        for kind in kinds:
            record.detections_by_kind[kind] = record.detections_by_kind.get(kind, 0) + 1
        tests = [
            {
                "kind": detection.kind,
                "column": None if detection.column is None else columns[detection.column],
                "test": detection.verdict.test,
                "score": round(detection.verdict.score, 6),
            }
            for detection in detections
        ]
        ledger.record("detection", member=self.name, window=window, kinds=kinds, tests=tests)
        for detection in detections:
            if detection.behaviour is not None:
                ledger.record("behaviour", member=self.name, window=window, **detection.behaviour)
