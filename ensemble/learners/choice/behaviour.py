"""Whether travellers weigh things differently in two windows, told in a planner's terms."""

from typing import Any

import numpy as np

from ensemble.learners.choice.live import LiveUtilities, weak_prior
from ensemble.learners.choice.logit import LogitFit, fit_logit
from ensemble.learners.choice.settings import ChoiceSettings
from ensemble.learners.choice.transfer import differences, stability_test, transferability_test
from ensemble.trips.training_set import TrainingSet

_MOST_NAMED = 3


def compare_halves(
    trips: TrainingSet, settings: ChoiceSettings, level: float
) -> tuple[float, dict[str, Any] | None]:
    """The test's p-value, and if that is under `level`, what changed."""
    utilities, half = LiveUtilities(settings, trips), len(trips.labels) // 2
    pooled = utilities.data(trips)
    ridge = weak_prior(pooled)
    test = stability_test(pooled, pooled.rows >= half, ridge)
    if test.p_value >= level:
        return test.p_value, None
    is_later = np.arange(len(trips.labels)) >= half
    before, after = (
        fit_logit(utilities.data(trips.rows(part)), by_traveller=True, ridge=ridge)
        for part in (~is_later, is_later)
    )
    return test.p_value, {"test": test._asdict(), **_change(before, after)}


def _change(before: LogitFit, after: LogitFit) -> dict[str, Any]:
    old, new = before.estimate, after.estimate
    moved = differences(old, new)
    ranked = sorted(moved, key=lambda name: -abs(moved[name].t))[:_MOST_NAMED]
    named = [name for name in ranked if moved[name].p_value < 0.05] or ranked[:1]
    phrases = [f"{name} from {old.interval(name)} to {new.interval(name)}" for name in named]
    ratio, earlier, later = (
        before.data.settings.value_of_time,
        before.value_of_time,
        after.value_of_time,
    )
    value_of_time = None
    if ratio and earlier and later:
        value_of_time = {"before": earlier._asdict(), "after": later._asdict(), "unit": ratio.unit}
        phrases.append(f"value of time from {earlier} to {later} {ratio.unit}".rstrip())
    return {
        "transferability": transferability_test(old, after)._asdict(),
        "coefficients": {
            name: {
                "before": old.interval(name)._asdict(),
                "after": new.interval(name)._asdict(),
                "t": difference.t,
            }
            for name, difference in moved.items()
        },
        "value_of_time": value_of_time,
        "text": "found a change in behaviour: " + "; ".join(phrases),
    }
