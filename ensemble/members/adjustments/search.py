"""Finding the term that the recent errors call for, if any does."""

from dataclasses import dataclass
from math import log

import numpy as np
from numpy.typing import NDArray

from drift.groups import GroupSearch
from drift.ranges import Range
from ensemble.members.adjustments.terms import MOST_RANGES, Term, Terms
from ensemble.numerics.softmax import Array, softmax
from ensemble.trips.rows import Matrix

# The log-likelihood that a term must gain. A false one costs about as much again to unlearn.
_PRICE_OF_SLOPE, _PRICE_OF_RANGE, _PRICE_OF_EACH_FURTHER_RANGE = 8.5, 10.0, 5.5
# Shorter windows than this are searched more often, and pay for that too.
_FULL_WINDOW = 4000
# With less evidence than this for any one range or slope, the search stops early.
_WORTH_A_SEARCH = 5.5
_MODES_SEARCHED = 2
_PRIOR_VARIANCE = 1.0
_RIDGE = 3.0
# No run of this many trips, which may be one household's, can pay for a term.
_RUN = 20


@dataclass(frozen=True)
class Window:
    """Labelled trips that the fitted model has not seen."""

    values: Matrix
    log_odds: Array
    """The fitted model's."""
    adjusted: Array
    """The log-odds with the adjustments that stood before each label."""
    taken: Array


@dataclass(frozen=True)
class NewTerm:
    term: Term
    direction: Array
    """How every coefficient moves with the new one, which is the last."""
    estimate: float
    variance: float
    effect: Array
    """On the window's log-odds."""


def find_term(
    window: Window, terms: Terms, searched: dict[int, bool], dispersion: float
) -> NewTerm | None:
    """`searched` has the columns to look at, and whether each holds categories."""
    expected = softmax(window.adjusted)
    candidates = _candidates(window, expected, searched, dispersion)
    if not candidates:
        return None
    known, both = len(terms), Terms([*terms.each, *candidates], expected.shape[1])
    inputs = both.of(window.values, window.log_odds)
    curvature = both.curvature(inputs, expected)
    # A candidate counts for that part of it which the present terms cannot express.
    overlap = np.linalg.solve(
        curvature[:known, :known] + _RIDGE * np.eye(known), curvature[:known, known:]
    )
    directions = np.vstack([-overlap, np.eye(len(candidates))])
    scores = both.gradient(inputs, window.taken - expected) @ directions
    precisions = (directions * (curvature @ directions)).sum(axis=0) + dispersion / _PRIOR_VARIANCE
    prices = dispersion * np.array([_price(term, len(expected)) for term in candidates])
    surpluses = scores**2 / precisions / 2 - prices
    if surpluses[best := int(surpluses.argmax())] < 0:
        return None
    effect = both.effect(inputs, directions[:, best])
    estimate, precision, gain = _fit_along(effect, window, dispersion / _PRIOR_VARIANCE)
    if gain < prices[best]:
        return None
    direction = np.append(directions[:known, best], 1.0)
    return NewTerm(candidates[best], direction, estimate, dispersion / precision, estimate * effect)


def _candidates(
    window: Window, expected: Array, searched: dict[int, bool], dispersion: float
) -> list[Term]:
    read = window.values.take(list(searched), axis=1)
    searched = searched | {-1 - mode: False for mode in range(expected.shape[1])}
    columns, categorical = list(searched), list(searched.values())
    table = np.asfortranarray(np.concatenate([read, window.log_odds], axis=1, dtype=np.float32))
    errors, variances = window.taken - expected, expected * (1 - expected)
    search = GroupSearch(table, categorical, errors, variances)
    lows, highs, of_slopes = _slopes(table, np.array(categorical), errors, variances)
    evidence = np.maximum(search.evidence, of_slopes.max(axis=0))
    candidates = []
    for mode in np.argsort(-evidence, stable=True)[:_MODES_SEARCHED].tolist():
        if evidence[mode] < _WORTH_A_SEARCH * dispersion:
            break
        if of_slopes[at := of_slopes[:, mode].argmax(), mode] > 0:
            slope = Range(columns[at], float(lows[at]), float(highs[at]))
            candidates.append(Term(mode, (slope,), is_slope=True))
        candidates += [
            Term(mode, tuple(each._replace(column=columns[each.column]) for each in group))
            for group in search.groups(mode, MOST_RANGES)
        ]
    return candidates


def _slopes(
    table: Matrix, categorical: NDArray[np.bool_], errors: Array, variances: Array
) -> tuple[Array, Array, Array]:
    """Each column's range without its outliers, and the evidence for a slope across it."""
    ordered, last = np.sort(table.T), np.count_nonzero(table == table, axis=0) - 1
    ends = np.column_stack([last // 32, last - last // 32]).clip(0)
    lows, highs = np.take_along_axis(ordered, ends, axis=1).astype(np.float64).T
    widths = np.where((highs > lows) & ~categorical, highs - lows, np.nan)
    along = (((table - lows) / widths).clip(0, 1) - 0.5).T
    along[along != along] = 0
    means = along @ variances / (variances.sum(axis=0) + 1e-9)
    scores = along @ errors - means * errors.sum(axis=0)
    spreads = along**2 @ variances - means**2 * variances.sum(axis=0)
    return lows, highs, scores**2 / (spreads + 0.2) / 2


def _price(term: Term, trips: int) -> float:
    further = _PRICE_OF_EACH_FURTHER_RANGE * (len(term.ranges) - 1)
    first = _PRICE_OF_SLOPE if term.is_slope else _PRICE_OF_RANGE
    return first + further + max(log(_FULL_WINDOW / trips), 0)


def _fit_along(effect: Array, window: Window, ridge: float) -> tuple[float, float, float]:
    """The best multiple of an effect, its precision, and the log-likelihood that it gains."""
    estimate = 0.0
    for _ in range(4):
        expected = softmax(window.adjusted + estimate * effect)
        mean = (expected * effect).sum(axis=1)
        precision = float((expected * effect**2).sum() - (mean**2).sum()) + ridge
        slope = float((window.taken * effect).sum() - mean.sum()) - ridge * estimate
        estimate += min(max(slope / precision, -2), 2)
    before, after = (
        np.log((softmax(window.adjusted + each * effect) * window.taken).sum(axis=1) + 1e-300)
        for each in (0, estimate)
    )
    runs = np.add.reduceat(after - before, np.arange(0, len(after), _RUN))
    return estimate, precision, float(runs.sum() - runs.max()) - ridge * estimate**2 / 2
