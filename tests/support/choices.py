"""Choices simulated from a logit whose coefficients are known."""

import numpy as np

from ensemble.learners.choice.data import choice_data
from ensemble.learners.choice.settings import ChoiceSettings
from ensemble.trips.schema import Column
from ensemble.trips.training_set import TrainingSet

MODES = ("walk", "bus", "car")
NAMES = [f"{mode}_{what}" for what in ("time", "cost") for mode in MODES] + ["has_car", "rich"]
CHOICE = {
    "constants": {"BUS": "bus", "CAR": "car"},
    "coefficients": {
        "TIME": {mode: f"{mode}_time" for mode in MODES},
        "COST": {mode: f"{mode}_cost" for mode in MODES},
    },
    "available": {"car": "has_car"},
    "value_of_time": {"time": "TIME", "cost": "COST", "scale": 60, "unit": "EUR/h"},
}
TRUE = np.array([0.3, 0.6, -1.0, -0.8])
DEARER = TRUE * [1, 1, 1, 2]


def simulate(tastes, travellers, each=1, seed=0, rich=0):
    """`tastes` is one row for all, or one for each traveller."""
    draw, count = np.random.default_rng(seed), travellers * each
    owners = np.repeat(np.arange(travellers), each)
    tastes = np.broadcast_to(tastes, (travellers, 4))[owners]
    times, costs = draw.uniform(0, 3, (2, count, 3))
    has_car = draw.random(count) < 0.8
    utility = tastes[:, [2]] * times + tastes[:, [3]] * costs + draw.gumbel(size=(count, 3))
    utility[:, 1:] += tastes[:, :2]
    utility[~has_car, 2] = -np.inf
    values = np.column_stack([times, costs, has_car, np.broadcast_to(rich, travellers)[owners]])
    columns = tuple(Column(name, None) for name in NAMES)
    labels = utility.argmax(axis=1).astype(np.int16)
    return TrainingSet(values.astype(np.float32), labels, columns, MODES, owners + 1)


def prepared(trips, **changes):
    return choice_data(trips, ChoiceSettings.model_validate({**CHOICE, **changes}))
