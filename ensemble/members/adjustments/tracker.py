"""The adjustments of one fitted model: which terms there are, and their present coefficients."""

from collections import deque

import numpy as np
from scipy.optimize import Bounds, minimize

from drift.concept import BLOCK
from ensemble.members.adjustments.kalman import KalmanBank
from ensemble.members.adjustments.models import UNKNOWN_MODE, AdjustedModel, TermInputs, log_odds_of
from ensemble.members.adjustments.search import Window, find_term
from ensemble.members.adjustments.terms import Term, Terms
from ensemble.members.retraining.fitted import FittedModel
from ensemble.numerics.softmax import Array, softmax
from ensemble.numerics.threads import one_thread
from ensemble.trips.cache import Cache
from ensemble.trips.rows import Matrix, Probabilities, Row
from ensemble.trips.schema import Schema

# In blocks: a window of recent labels, and how often it is searched for a new term.
_SEARCHES = ((8, 4), (30, 10), (100, 33), (250, 83))
_TERMS_A_SEARCH = 3
_MOST_FOUND_TERMS = 30
_TRIPS_TO_ALIGN = 1500
# When a new model takes over, a term goes unless it is worth this much on those trips.
_WORTH_KEEPING = 4.0
_FIRST_VARIANCE, _NEW_MODE_VARIANCE = 0.05, 4.0
_RIDGE = 0.5


class Tracker:
    def __init__(self, model: FittedModel, cache: Cache, schema: Schema) -> None:
        self._model, self._cache, self._schema = model, cache, schema
        self._bank = KalmanBank()
        self._inputs = TermInputs(model, Terms((), 0))
        self._dispersion = _Dispersion()
        self._unlearnt: list[Array] = []
        self._blocks = 0
        # For each recent block: the model's log-odds, and the adjusted ones.
        self._recent: deque[Array] = deque(maxlen=_SEARCHES[-1][0])
        # The model's log-odds for the trips before those, as far as they are known.
        self._earlier = np.zeros((0, 0))
        # A model on trial, with its probabilities for the trips before the cache had that many.
        self._on_trial: tuple[FittedModel, Probabilities, int] | None = None
        self._add_modes(_FIRST_VARIANCE)

    @property
    def terms(self) -> Terms:
        return self._inputs.terms

    def vote(self, row: Row) -> Probabilities:
        known, modes = row.probabilities(self._inputs), self._modes
        effect = np.bincount(self.terms.modes, known[2 * modes :] * self._bank.coefficients)
        return softmax(known[:modes] + effect)

    def unadjusted_vote(self, row: Row) -> Probabilities:
        modes = self._modes
        return row.probabilities(self._inputs)[modes : 2 * modes]

    def contributions(self, row: Row) -> Array:
        """One row a column, one column a mode. A term's effect is split evenly over its ranges.

        The part that rests on no column, or on the model's own log-odds, is left out.
        """
        effects = row.probabilities(self._inputs)[2 * self._modes :] * self._bank.coefficients
        contributions = np.zeros((len(row.values), self._modes))
        for term, effect in zip(self.terms.each, effects, strict=True):
            for column in (each.column for each in term.ranges if each.column >= 0):
                contributions[column, term.mode] += effect / len(term.ranges)
        return contributions

    def learn(self, row: Row) -> Window | None:
        """Take in the cache's newest trip. Returns the block that it completes, if it does."""
        if len(self._schema.modes) > self._modes:
            self._add_modes(_NEW_MODE_VARIANCE)
        self._unlearnt.append(row.probabilities(self._inputs)[: self._modes])
        if len(self._unlearnt) < BLOCK:
            return None
        with one_thread():
            block = self._step()
            for blocks, every in _SEARCHES:
                if self._blocks % every == 0 and len(self._recent) > min(blocks // 3, every):
                    self._search(blocks)
        return block

    def frozen(self, model: FittedModel | None = None) -> AdjustedModel:
        """As it now stands, or with another model, adjusted to predict most nearly the same."""
        if model is None:
            return AdjustedModel(self._inputs, self._bank.coefficients)
        inputs, values = TermInputs(model, self.terms), self._newest(_TRIPS_TO_ALIGN)
        self._on_trial = model, (said := model.probabilities(values)), self._cache.count
        return AdjustedModel(inputs, self._aligned(values, log_odds_of(said, self._modes)))

    def replace_model(self, model: FittedModel, fitted_until: int) -> None:
        # The old model's errors say nothing of this one's, nor do trips that it was fitted on.
        unseen = self._cache.count - max(fitted_until, self._cache.oldest)
        blocks, waiting = min(len(self._recent), unseen // BLOCK - 1), len(self._unlearnt)
        trips = max(blocks, 0) * BLOCK + waiting
        inputs, values = TermInputs(model, self.terms), self._newest(max(trips, _TRIPS_TO_ALIGN))
        log_odds = log_odds_of(self._after_trial(model, values), self._modes)
        newest = values[-_TRIPS_TO_ALIGN:], log_odds[-_TRIPS_TO_ALIGN:]
        self._bank.move_to(self._aligned(*newest))
        self._model, self._inputs = model, inputs
        with one_thread():
            self._prune(*newest, _WORTH_KEEPING)
        self._recent.clear()
        self._earlier = log_odds[: len(log_odds) - trips]
        if trips:
            values, log_odds = values[-trips:], log_odds[-trips:]
            both = np.stack([log_odds, self.frozen().adjusted(values, log_odds)])
            self._recent.extend(both[:, at * BLOCK :][:, :BLOCK].copy() for at in range(blocks))
            self._unlearnt = list(log_odds[trips - waiting :])

    def _after_trial(self, model: FittedModel, values: Matrix) -> Probabilities:
        """Its probabilities for the newest trips. Most were found when its trial began."""
        trial, self._on_trial = self._on_trial, None
        if trial is None or trial[0] is not model:
            return model.probabilities(values)
        _, said, until = trial
        stop = len(values) - (self._cache.count - until)
        if stop <= 0 or stop > len(said):
            return model.probabilities(values)
        since = [model.probabilities(values[stop:])] if stop < len(values) else []
        return np.vstack([said[-stop:], *since])

    def _aligned(self, values: Matrix, log_odds: Array) -> Array:
        """The coefficients with which another model's `log_odds` come nearest to ours."""
        terms = self.terms
        wanted = softmax(self.frozen().adjusted(values, self._log_odds_of_newest(values)))
        cells, present = terms.of(values, log_odds), self._bank.coefficients

        def loss(coefficients: Array) -> tuple[float, Array]:
            expected = softmax(log_odds + terms.effect(cells, coefficients))
            penalty = _RIDGE * (coefficients**2).sum() / 2
            gradient = _RIDGE * coefficients - terms.gradient(cells, wanted - expected)
            return penalty - (wanted * np.log(expected + 1e-300)).sum(), gradient

        # An adjustment may only shrink, or it would undo what the new model has learnt besides.
        bounds = Bounds(np.minimum(present, 0), np.maximum(present, 0))
        with one_thread():
            best: Array = minimize(loss, present, jac=True, method="L-BFGS-B", bounds=bounds).x
        return best

    def _log_odds_of_newest(self, values: Matrix) -> Array:
        """As they were noted when the trips were learnt, if they go back that far."""
        noted = [self._earlier, *(block[0] for block in self._recent), *self._unlearnt]
        if len(self._earlier) + len(self._recent) * BLOCK + len(self._unlearnt) < len(values):
            return self._inputs.log_odds(values)
        return np.vstack(noted)[-len(values) :]

    @property
    def _modes(self) -> int:
        return self._inputs.modes

    def _newest(self, trips: int) -> Matrix:
        stop = self._cache.count
        start = max(stop - trips, self._cache.oldest)
        return self._cache.values(start, stop, len(self._schema.layout))

    def _window(self, log_odds: Array, adjusted: Array) -> Window:
        labels = self._cache.labels(self._cache.count - len(log_odds), self._cache.count)
        return Window(self._newest(len(labels)), log_odds, adjusted, np.eye(self._modes)[labels])

    def _step(self) -> Window:
        log_odds, self._unlearnt = np.array(self._unlearnt), []
        self._recent.append(both := np.stack([log_odds, log_odds]))
        block = self._window(log_odds, both[1])
        inputs = self.terms.of(block.values, log_odds)
        both[1] += self.terms.effect(inputs, self._bank.coefficients)
        self._dispersion.add(block.taken, softmax(block.adjusted))
        self._bank.learn(self.terms, inputs, log_odds, block.taken, self._dispersion.value)
        self._blocks += 1
        return Window(block.values, log_odds, both[1].copy(), block.taken)

    def _search(self, blocks: int) -> None:
        blocks = min(blocks, (self._cache.count - self._cache.oldest) // BLOCK)
        recent = list(self._recent)[-blocks:]
        window = self._window(*np.concatenate(recent, axis=1))
        layout = self._schema.layout
        searched = {column: layout[column] is not None for column in self._model.columns}
        for _ in range(_TERMS_A_SEARCH):
            new = find_term(window, self.terms, searched, self._dispersion.value)
            if new is None:
                return
            self._bank.add(new.direction, new.estimate, new.variance)
            self._set_terms([*self.terms.each, new.term], self._modes)
            # Or the same errors would call for it again.
            window.adjusted[:] += new.effect
            for block, effect in zip(recent, np.split(new.effect, len(recent)), strict=True):
                block[1] += effect
            if len(self.terms) > self._modes + _MOST_FOUND_TERMS:
                values = self._newest(_TRIPS_TO_ALIGN)
                self._prune(values, self._log_odds_of_newest(values), 0)

    def _prune(self, values: Matrix, log_odds: Array, worth_keeping: float) -> None:
        """Drop the terms that the others can best stand in for."""
        expected = softmax(self.frozen().adjusted(values, log_odds))
        while len(terms := self.terms) > self._modes:
            curvature = terms.curvature(terms.of(values, log_odds), expected)
            covariance = np.linalg.inv(curvature + _RIDGE * np.eye(len(terms)))
            worth = self._bank.sizes / covariance.diagonal()
            least = min((at for at, t in enumerate(terms.each) if t.ranges), key=worth.item)
            if worth[least] >= worth_keeping and len(terms) <= self._modes + _MOST_FOUND_TERMS:
                return
            matrix = np.eye(len(terms))
            matrix[:, least] -= covariance[:, least] / covariance[least, least]
            self._bank.transform(np.delete(matrix, least, axis=0))
            self._set_terms([*terms.each[:least], *terms.each[least + 1 :]], self._modes)

    def _add_modes(self, variance: float) -> None:
        new = range(self._modes, len(self._schema.modes))
        for index in range(len(self.terms), len(self.terms) + len(new)):
            self._bank.add(np.eye(index + 1)[index], 0, variance)
        self._set_terms([*self.terms.each, *map(Term, new)], new.stop)

        def wider(log_odds: Array) -> Array:
            more = np.full((*log_odds.shape[:-1], len(new)), UNKNOWN_MODE)
            return np.concatenate([log_odds, more], axis=-1)

        self._earlier, self._unlearnt = wider(self._earlier), list(map(wider, self._unlearnt))
        self._recent = deque(map(wider, self._recent), self._recent.maxlen)

    def _set_terms(self, terms: list[Term], modes: int) -> None:
        self._inputs = TermInputs(self._model, Terms(terms, modes))


class _Dispersion:
    """How much more the blocks' errors vary than those of independent trips would.

    It compares each block with the one before, so that a change of behaviour counts only once.
    """

    def __init__(self) -> None:
        self._seen = self._independent = 20.0
        self._last = np.zeros(0)

    @property
    def value(self) -> float:
        return max(self._seen / self._independent, 1.0)

    def add(self, taken: Array, expected: Probabilities) -> None:
        errors, variances = (taken - expected).sum(axis=0), (expected * (1 - expected)).sum(axis=0)
        if len(errors) == len(self._last):
            jumps = (errors - self._last) ** 2 / 2 / (variances + 0.5)
            self._seen = 0.99 * self._seen + np.minimum(jumps, 12).sum()
            self._independent = 0.99 * self._independent + (variances / (variances + 0.5)).sum()
        self._last = errors
