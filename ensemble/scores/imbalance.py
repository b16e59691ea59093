"""How unevenly the modes occur, and how unevenly they are served."""

from collections.abc import Mapping

from ensemble.scores.results import Imbalance, ModeScores

ENOUGH_TRIPS = 30
"""Under this, a mode's recall is too noisy to judge a gap by."""


def imbalance(per_mode: Mapping[str, ModeScores], threshold: float) -> Imbalance:
    """Gaps and errors are shares, so 0.2 is 20 points. Empty before the first label.

    >>> modes = {"car": {"trips": 90, "recall": 0.9, "share": 0.9, "expected_share": 0.88},
    ...          "bike": {"trips": 10, "recall": 0.4, "share": 0.1, "expected_share": 0.12}}
    >>> figures = imbalance(modes, threshold=0.2)
    >>> figures["ratio"], figures["gap"], figures["gap_exceeded"]
    (9.0, 0.5, True)
    """
    if not per_mode:
        return {}
    by_size = sorted(per_mode, key=lambda mode: -per_mode[mode]["trips"])
    recall = {mode: per_mode[mode]["recall"] for mode in by_size}
    majority, minority = by_size[0], by_size[-1]
    judged = [mode for mode in by_size if per_mode[mode]["trips"] >= ENOUGH_TRIPS] or [majority]
    best, worst = max(judged, key=recall.__getitem__), min(judged, key=recall.__getitem__)
    gap = abs(recall[majority] - recall[minority])
    return {
        "majority": majority,
        "minority": minority,
        "ratio": per_mode[majority]["trips"] / per_mode[minority]["trips"],
        "balanced_accuracy": sum(recall.values()) / len(recall),
        "gap": gap,
        "gap_threshold": threshold,
        "gap_exceeded": gap > threshold,
        "worst_gap": recall[best] - recall[worst],
        "best_served": best,
        "worst_served": worst,
        "share_error": max(abs(m["expected_share"] - m["share"]) for m in per_mode.values()),
    }
