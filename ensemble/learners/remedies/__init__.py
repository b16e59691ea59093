"""Remedies for imbalance, which a batch member applies to its training window.

A new one is a file and a line here. They are listed by import path, so that reading a
configuration loads no learning library.
"""

from typing import NamedTuple


class Method(NamedTuple):
    path: str
    keys: tuple[str, ...]
    """The settings that it reads."""


REMEDIES = {
    "class-weights": Method("ensemble.learners.remedies.class_weights:fit_weighted", ("ratio",)),
    "smotenc": Method("ensemble.learners.remedies.smotenc:fit_with_synthetic", ("ratio", "k")),
    "undersampling": Method("ensemble.learners.remedies.undersampling:fit_undersampled", ("k",)),
    "separation": Method("ensemble.learners.remedies.separation:Separation", ("k",)),
    "group-oversampling": Method(
        "ensemble.learners.remedies.by_group:fit_evened", ("ratio", "group")
    ),
}
