"""A quick configuration, trips as requests, and a model's answers to them."""

# Retrains often, and without Evidently, which takes each new worker seconds to import.
OFTEN = {"tests": ["performance"], "drop": 0.01, "window": 60, "first_fit": 30, "comparison": 20}
QUICK = {
    "preset": "paper-wv-online",
    "ensemble": {
        "lag": 5,
        "members": [
            {"name": "tree", "learner": "tree", "strategy": OFTEN},
            {"name": "arf", "learner": "arf", "options": {"n_models": 3}},
            {"name": "hat", "learner": "hat"},
        ],
    },
}


def bodies(trips, prefix="t"):
    """Simulated trips as `/observe` takes them."""
    return [
        {
            "trip_id": f"{prefix}{trip.row}",
            "features": trip.features,
            "traveller_id": trip.traveller_id,
            "time": trip.time,
            "mode": trip.mode,
        }
        for trip in trips
    ]


def answers(predictions):
    return [(prediction.mode, prediction.probabilities) for prediction in predictions]


def in_process(model, trips):
    """What an undisturbed `Ensemble` answers for these `/observe` bodies."""
    predictions = []
    for trip in trips:
        details = {name: trip.get(name) for name in ("traveller_id", "time", "available")}
        predictions.append(model.predict(trip["features"], **details))
        model.label(predictions[-1].trip_id, trip["mode"])
    return answers(predictions)


def unlabelled(trip):
    """An `/observe` body as `/predict` takes it."""
    return {name: value for name, value in trip.items() if name != "mode"}


def opinions(client, trips):
    """What the model makes of these trips' features. It learns nothing from them."""
    return answers(client.predict(trip["features"]) for trip in trips)
