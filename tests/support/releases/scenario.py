"""What a release is given to store, and what it is then asked. Both are lists of requests."""

from support.releases.trips import LONG_MODES, MODEL, simulate, unlabelled, with_places

NO_TRIP = "not a trip"
_WORDS = {
    "schema": {"not_trips": [NO_TRIP]},
    "labels": {"ask_share": 0.6, "shares_by": ["purpose", "rain"]},
}
_STABLE = {**MODEL, **_WORDS, "ensemble": {**MODEL["ensemble"], "habits": True}}
MODELS = {
    "stable": _STABLE,
    "trimmed": {**_STABLE, "ensemble": {**_STABLE["ensemble"], "cache_trips": 200}},
    "stock": {"preset": "default", **_WORDS},
}
"""A later version must predict as this one does with `stable`. It may give `stock` other members,
and it starts `trimmed` warm from what is left of its log."""
SERVED = {
    "default": "stable",  # It begins as the saved model.
    "city": "stable",
    "awaiting": "stable",
    "trimmed": "trimmed",
    "stock": "stock",
}
CHALLENGER = "trial"
CONFIG = {
    **_STABLE,
    "models": {
        **{name: MODELS[kind] for name, kind in SERVED.items() if name != "default"},
        CHALLENGER: {"follows": "city", "preset": "paper-olr"},
    },
    "service": {"secret": "signs only these fixtures"},
}

_TRIPS = {trip["trip_id"]: trip for trip in with_places(90)}
_PENDING = ("t25", "t30", "t33", "t40", "t44", "t46", "t47")
_SHARES = [
    ("GET", f"/shares{query}")
    for query in ("?every=day", "?by=purpose", "?by=rain&every=week&since=2026-01-29")
]


def _trips(first, last):
    return [_TRIPS[f"t{number}"] for number in range(first, last + 1)]


def _observe(trips, **source):
    return "POST", "/observe", {"trips": [trip | source for trip in trips]}


def _predict(trip, **changes):
    return "POST", "/predict", unlabelled(trip) | changes


def _label(trip_id, mode=None, *, wait=True, **more):
    body = {"trip_id": trip_id, "mode": mode or _TRIPS[trip_id]["mode"], **more}
    return "POST", "/label?wait=true" if wait else "/label", body


def _correct(trip_id, mode, **options):
    assert mode != _TRIPS[trip_id]["mode"], trip_id
    return _label(trip_id, mode, correct=True, **options)


def _retract(*, wait=True, **labels):
    return "POST", "/labels/retract?wait=true" if wait else "/labels/retract", labels


def _late(trips, source):
    """The labels come after all the predictions, and in the other order."""
    labelled = [trip for trip in reversed(trips) if trip["trip_id"] not in _PENDING]
    return [
        *map(_predict, trips),
        *(_label(trip["trip_id"], trip["mode"], source=source) for trip in labelled),
    ]


def story(kind):
    """Everything that can happen to a model, in two stages. Only the first has rebuilds."""
    # `trimmed` gets enough for alarms and for `Ensemble` to trim, and `stock` for its first fits.
    bare = [
        {"trip_id": f"bare-{trip['trip_id']}", "features": trip["features"], "mode": trip["mode"]}
        for trip in simulate({"trimmed": 210, "stock": 20}.get(kind, 0))
    ]
    # Format 2 keeps a rounding residue of such weights when it erases their traveller.
    heavy = [
        _TRIPS["t36"] | {"trip_id": f"heavy-{n}", "weight": 5000 + 137.77 * n} for n in range(3)
    ]
    # The second release takes two modes with the same first 24 bytes for one, in its predictions.
    twin = "car" if kind == "stable" else f"{LONG_MODES[0]} at night"
    anonymous = {"features": {"km": 2.5}, "time": 1_769_700_000, "weight": 0.125}
    # What is made of a rare gap may improve, so no trip that `stable` learns has one.
    if kind == "stable":
        anonymous = {**unlabelled(_TRIPS["t50"]), "weight": 0.125}
        del anonymous["traveller_id"]
    return [
        [
            _observe(_trips(1, 4), source="diary"),
            _observe(_trips(5, 6), source="app 0.9"),
            *([_observe(bare, time=1_767_225_600)] if bare else []),
            _observe([*_trips(7, 8), _TRIPS["t9"] | {"mode": NO_TRIP}, *_trips(10, 20)]),
            *_late([*_trips(21, 22), _TRIPS["t23"] | {"mode": NO_TRIP}, *_trips(24, 28)], "app 1"),
            *_late(_trips(29, 36), "app 2"),
            *(("POST", "/predict?ask_share=1", unlabelled(trip)) for trip in heavy),
            *(_label(trip["trip_id"], trip["mode"]) for trip in heavy),
            _correct("t2", LONG_MODES[0]),
            _correct("t22", "walk"),
            _correct("t10", NO_TRIP),
            _retract(source="app 0.9"),
            _retract(trip_ids=["t26"]),
            ("DELETE", "/travellers/p0"),
        ],
        [
            *_late([t for t in _trips(37, 47) if t["traveller_id"] != "p0"], "app 3"),
            _predict(_TRIPS["t44"], weight=77.7),
            _predict(anonymous, trip_id="anonymous"),
            _predict({"features": {"km": 1}, "time": "08:15"}, trip_id="no-date"),
            _observe([anonymous | {"trip_id": "known", "mode": "walk"}]),
            _observe([_TRIPS["t49"] | {"mode": twin}, _TRIPS["t55"] | {"mode": LONG_MODES[0]}]),
            _correct("t37", LONG_MODES[1]),
        ],
    ]


AFTER_THE_SAVED_MODEL = _late(_trips(50, 53), "app 4")
WITH_NO_LEARNER = [_label("t46", wait=False), _correct("t39", "vélo", wait=False)]
AWAITING_A_REBUILD = [_retract(source="app 1", wait=False), ("DELETE", "/travellers/p2")]


def questions():
    """By stage, and in this order. Each stage begins when no rebuild is due."""
    everyone = [trip | {"trip_id": f"probe-{trip['trip_id']}"} for trip in _trips(60, 65)]
    afterwards = [trip | {"trip_id": f"later-{trip['trip_id']}"} for trip in _trips(66, 71)]
    return {
        "shares": [
            *_SHARES,
            ("GET", "/shares?every=day&by=purpose&since=2026-01-31&until=2026-02-02"),
            ("GET", "/shares?every=month"),
        ],
        "probes": [("POST", "/try", unlabelled(trip)) for trip in _trips(85, 90)],
        "repeats": [
            _label("t45"),
            _label("t45", "boat"),
            _label("t37", LONG_MODES[1]),
            _label("t23", NO_TRIP),
            _label("t30"),
            _predict(_TRIPS["t45"]),
            _observe([_TRIPS["t55"] | {"mode": LONG_MODES[0]}]),
        ],
        "sources": [
            _retract(source=source, dry_run=True)
            for source in ("diary", "app 0.9", "app 1", "app 2", "app 3")
        ],
        "stored histories": list(map(_predict, everyone)),
        "pending": [_label("t25"), _label("t40", NO_TRIP), _label("anonymous", "car"), *_SHARES],
        "corrections": [
            _correct("t19", LONG_MODES[1]),
            _correct("t37", "walk"),
            _correct("t41", "car"),
            _label("t23", correct=True),
            _correct("t43", NO_TRIP),
        ],
        "shares after corrections": _SHARES,
        "retractions": [_retract(source="app 2"), _retract(trip_ids=["t2", "known"]), *_SHARES],
        "erasures": [("DELETE", f"/travellers/{name}") for name in ("p3", "p0", "nobody")],
        "shares after erasures": _SHARES,
        "histories": [
            _predict(_TRIPS["t47"]),
            _label("t47"),
            _label("t44"),
            *map(_predict, afterwards),
            _observe(_trips(72, 74)),
        ],
        "status afterwards": [("GET", "/status")],
    }
