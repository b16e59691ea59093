"""Streams of simulated choices: one for each kind of change, all alike until it begins."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from adaptation.bases import Array, Base
from modeshift.datasets.city import MODES
from modeshift.survey.trip import SurveyTrip

CHANGES = (
    "calm",
    "sudden",
    "group",
    "gradual",
    "recurring",
    "fuel-price",
    "strike",
    "seasons",
    "new-mode",
    "closed-line",
)


@dataclass(frozen=True)
class Stream:
    before: list[SurveyTrip]
    after: list[SurveyTrip]
    truth: Array
    """The probabilities of `MODES` from which the choices of `after` were drawn."""
    old_truth: Array
    """What they would have been with no change."""


def make_stream(base: Base, change: str, at: int, seed: int) -> Stream:
    """The change begins after `at` trips. It moves choices, and never a feature."""
    old = np.column_stack([base.utilities, np.full(len(base.km), -np.inf)])
    new = np.vstack([old[:at], _changed(change, old[at:], base.km[at:], base.age[at:])])
    # Every change gets the same noise, so two streams differ only where behaviour does.
    chosen = (new + np.random.default_rng(seed).gumbel(size=new.shape)).argmax(axis=1)
    trips = [
        SurveyTrip(row, features, MODES[mode])
        for row, (features, mode) in enumerate(zip(base.features, chosen, strict=True), start=1)
    ]
    return Stream(trips[:at], trips[at:], softmax(new[at:], axis=1), softmax(old[at:], axis=1))


def _changed(change: str, old: Array, km: Array, age: Array) -> Array:
    elapsed = np.arange(len(old)) / len(old)

    def plus(**gains: Array | float) -> Array:
        new = old.copy()
        for mode, gain in gains.items():
            new[:, MODES.index(mode)] += gain
        return new

    def out_of_cars(extent: Array | float) -> Array:
        return plus(cycle=1.5 * extent, transit=0.5 * extent, drive=-1.5 * extent)

    match change:
        case "calm":
            return old
        case "sudden":
            return out_of_cars(1)
        case "group":  # A free pass for older people.
            return plus(transit=2.5 * (age >= 55))
        case "gradual":
            return out_of_cars(elapsed)
        case "recurring":  # On in the first, third and last fifth.
            return out_of_cars(1.0 * (np.floor(5 * elapsed) % 2 == 0))
        case "fuel-price":  # Driving's coefficient of distance.
            return plus(drive=-0.3 * km)
        case "strike":
            return plus(transit=-3.0 * (elapsed < 0.2))
        case "seasons":  # Two years.
            warmth = np.sin(4 * np.pi * elapsed)
            return plus(walk=1.2 * warmth, cycle=1.8 * warmth)
        case "new-mode":  # Scooters, which the young take for short trips.
            odds = 0.8 - 0.4 * km - 0.08 * (age - 25)
            return np.column_stack([old[:, :-1], logsumexp(old, axis=1) + odds])
        case "closed-line":  # It was the only one, so nobody takes transit again.
            return plus(transit=-np.inf)
    raise ValueError(f"change must be one of {CHANGES}, not {change!r}")
