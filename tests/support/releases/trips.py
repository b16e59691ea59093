"""Simulated trips. They come from no code of the product, so every release gets the same ones."""

import random

MODES = ("walk", "vélo", "car")
STRATEGY = {"tests": ["performance"], "drop": 0.01, "window": 20, "first_fit": 10, "comparison": 5}
# No preset that may change, and one member of each kind whose snapshot is small.
MODEL = {
    "preset": "paper-wv-online",
    "ensemble": {
        "members": [
            {"name": "tree", "learner": "tree", "strategy": STRATEGY},
            {"name": "olr", "learner": "online-logistic"},
        ]
    },
    "alarms": {"window": 100, "block": 2},
    "travellers": {"destination": "purpose", "home": ["home"]},
}


def simulate(count):
    """`/observe` bodies of 12 travellers with habits. Trips are longer after the hundredth."""
    draw = random.Random(0).random
    trips = []
    for number in range(1, count + 1):
        traveller = int(draw() * 12)
        km = round(0.2 + 5 * draw() + 4 * (number > 100), 1)
        features = {"km": km, "purpose": ("home", "work", "shop")[int(3 * draw())]}
        if draw() < 0.8:
            features["rain"] = draw() < 0.3
        by_habit = draw() < 0.6
        trip = {
            "trip_id": f"t{number}",
            "features": features,
            "traveller_id": f"p{traveller}",
            "time": 1_767_225_600 + 900 * number,
            "mode": MODES[traveller % 3 if by_habit else min(int(km / 2), 2)],
        }
        if number % 7 == 0:
            trip["available"] = sorted({trip["mode"], "car"})
        trips.append(trip)
    return trips


def unlabelled(trip):
    return {name: value for name, value in trip.items() if name != "mode"}
