"""Small panels of people with tastes, whose true changes are known."""

import numpy as np
import pandas as pd

MODES = np.array(["walk", "bus", "car"])
ROLES = {"target": "mode", "traveller": "person", "time": "time"}
SPLIT = "2026-03-01"


def panel(people=60, trips=30, seed=0, recruits=0, scheme=0.0, season=0.0):
    """From SPLIT on, `scheme` puts the north off the car, and `season` everyone.

    The recruits join then, and like to walk. It also gives the effect of `scheme` on each later
    trip's chance of the car.
    """
    random = np.random.default_rng(seed)
    person = np.repeat(np.arange(people + recruits), trips)
    day = random.integers(np.where(person < people, -50, 0), 50)
    km = random.lognormal(1, 0.8, len(person)).round(1)
    tastes = random.normal(0, 1, (people + recruits, 3))
    tastes[people:, 0] += 4
    utilities = np.c_[1.5 - km, 0 * km, 0.1 * km] + tastes[person]
    utilities[:, 2] -= season * (day >= 0)
    unchanged = _chances(utilities)
    utilities[:, 2] -= scheme * (day >= 0) * (person % 2)
    chances = _chances(utilities)
    frame = pd.DataFrame(
        {
            "person": [f"p{each}" for each in person],
            "time": (pd.Timestamp(f"{SPLIT} 08:00") + pd.to_timedelta(day, "D")).astype(str),
            "km": km,
            "side": np.where(person % 2, "north", "south"),
            "mode": MODES[(utilities + random.gumbel(size=utilities.shape)).argmax(axis=1)],
        }
    )
    effects = pd.Series(chances[:, 2] - unchanged[:, 2])[day >= 0]
    return frame, effects


def only_some_label(frame, every):
    return frame.assign(mode=frame["mode"].where(frame.person.str[1:].astype(int) % every == 0))


def _chances(utilities):
    return np.exp(utilities) / np.exp(utilities).sum(axis=1, keepdims=True)
