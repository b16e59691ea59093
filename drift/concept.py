"""The concept-drift test: do the same trips now get other modes?

It reads *gains*: for each block of labels, by how much adjustments that follow the labels have
lowered the log loss a trip, against those that stood at the last detection or promotion. In a
calm stream the gains scatter around 0, whatever the mix of trips does.
"""

from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from drift.by_traveller import Mean, units_of
from drift.columns import Values, Verdict, run_evidently

SMALLEST_GAIN = 0.02
"""The mean gain that is worth a refit. On calm streams, that of 500 labels stays under it."""
BLOCK = 20
"""The labels of one gain, and between two steps of the adjustments."""
_FEWEST_BLOCKS = 5
SHORTEST_WINDOW = _FEWEST_BLOCKS * BLOCK


def change_point(gains: Values, longest: int) -> int | None:
    """Where the gains most surely rose, within the last `longest`. None if they are small."""
    longest = min(longest, len(gains) - _FEWEST_BLOCKS)
    if longest < _FEWEST_BLOCKS:
        return None
    sums = np.cumsum(gains[::-1][:longest])
    if sums[-1] < SMALLEST_GAIN * longest:
        return None
    evidence = (sums / np.sqrt(np.arange(1, longest + 1)))[_FEWEST_BLOCKS - 1 :]
    return len(gains) - _FEWEST_BLOCKS - int(evidence.argmax())


def may_have_risen(reference: Values, current: Values, threshold: float) -> bool:
    """False only where `compare_gains` would find nothing, which spares loading Evidently.

    The normal distribution has thinner tails than Student's, so it lets more through.
    """
    sizes = len(reference), len(current)
    squares = reference.var() * sizes[0] + current.var() * sizes[1]
    error = np.sqrt(squares / (sum(sizes) - 2) * (1 / sizes[0] + 1 / sizes[1]))
    return bool(current.mean() - reference.mean() >= -NormalDist().inv_cdf(threshold / 2) * error)


def p_by_traveller(gains: Values, travellers: NDArray[np.int64], rise: int) -> float:
    """From each trip's gain. One person's many trips can make the gains of whole blocks rise."""
    before, after = (
        Mean.of_trips(gains[part], np.ones(len(gains[part])), units_of(travellers[part]))
        for part in (slice(rise), slice(rise, None))
    )
    return after.less(before).p_value


def compare_gains(reference: Values, current: Values, threshold: float) -> Verdict:
    """Evidently's t-test, for a rise alone."""
    verdict = run_evidently("t-test", reference, current, threshold)
    has_risen = bool(current.mean() > reference.mean())
    return Verdict(verdict.test, verdict.score, verdict.drifted and has_risen)
