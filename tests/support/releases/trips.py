"""Simulated trips. They come from no code of the product, so every release gets the same ones."""

import random
from datetime import UTC, datetime, timedelta, timezone

MODES = ("walk", "vélo", "car")
# Both are longer than the 24 bytes that a journey keeps, which end in the middle of the "é".
LONG_MODES = ("demand-responsive minibus", "covoiturage de proximité")
_WEIGHTS = (None, 4987.31, 0.37, 1250.5, 2, 5210.07, 812.125)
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


def with_places(count, long_modes=LONG_MODES):
    """`/observe` bodies of 6 travellers with places, local times and weights, about five a day.

    The days cross a week's and a month's end. `p1` and `p5` have zones, and `p4` is at UTC-8.
    """
    draw = random.Random(1).random
    modes, trips = (*MODES, *long_modes), []
    for number in range(1, count + 1):
        traveller, turn = number % 6, number // 6
        purpose = "home" if turn % 2 else ("work", "shop")[draw() < 0.4]
        if traveller == 0:
            purpose = "clinic"  # A category that goes when this traveller is erased.
        ends = [
            {"lat": 52 + traveller / 50, "lon": 5.1},
            {"lat": 52.05, "lon": 5.1 + turn % 3 / 40},
        ]
        if traveller in (1, 5):
            ends = [{"zone": "E01"}, {"zone": f"É{turn % 3}"}]
        start, end = reversed(ends) if turn % 2 else ends
        offset = timezone(timedelta(hours=-8 if traveller == 4 else 1))
        time = datetime(2026, 1, 27, tzinfo=UTC) + timedelta(minutes=275 * number)
        trip = {
            "trip_id": f"t{number}",
            "features": {
                "km": round(0.5 + 9 * draw(), 1),
                "purpose": purpose,
                "rain": draw() < 0.3,
            },
            "traveller_id": f"p{traveller}",
            "time": time.astimezone(offset).isoformat(),
            "start_place": start,
            "end_place": end,
            "mode": modes[(traveller + (draw() < 0.3) + 2 * (draw() < 0.2)) % len(modes)],
        }
        if weight := _WEIGHTS[number % len(_WEIGHTS)]:
            trip["weight"] = weight
        if number % 11 == 0:
            trip["available"] = sorted({trip["mode"], "car"})
        trips.append(trip)
    return trips


def unlabelled(trip):
    return {name: value for name, value in trip.items() if name != "mode"}
