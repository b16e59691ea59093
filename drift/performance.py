"""The performance-drop test."""

from drift.columns import Verdict


def compare_scores(reference: float, current: float, drop: float) -> Verdict:
    """Whether more than the share `drop` of the reference window's score has been lost.

    >>> compare_scores(reference=0.5, current=0.25, drop=0.2)
    Verdict(test='drop', score=0.5, drifted=True)
    """
    lost = 1 - current / reference if reference > 0 else 0.0
    return Verdict("drop", lost, lost > drop)
