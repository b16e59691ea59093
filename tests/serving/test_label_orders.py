"""Random orders of every call that touches a label, against a simple model of those calls."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import count

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from ensemble.trips.values import POOLED
from modeshift.cli import main
from service.models import learning_loop, rebuilder
from service.store.embedded import embedded_redis

from support.environment import eventually, write_config
from support.services import ThreadService

MODES, NO_TRIP = ["walk", "bus", "car"], "none"
REFITS = {"tests": ["performance"], "window": 10, "first_fit": 4, "comparison": 5}
CONFIG = {
    "preset": "paper-wv-online",
    "schema": {"modes": MODES, "not_trips": [NO_TRIP]},
    "ensemble": {
        "lag": 1,
        "members": [
            {"name": "tree", "learner": "tree", "strategy": REFITS},
            {"name": "hat", "learner": "hat"},
        ],
    },
}
MAX_PENDING = 4
NAMES = (f"m{number}" for number in count())

trip_ids = st.sampled_from("abcdefghij")
travellers = st.sampled_from(["ann", "bob", None])
modes = st.sampled_from([*MODES, *MODES, NO_TRIP])
sources = st.sampled_from(["v1", "v2"])
selections = st.one_of(
    st.fixed_dictionaries({"trip_ids": st.lists(trip_ids, min_size=1, max_size=3)}),
    st.fixed_dictionaries({"source": sources}),
    st.integers(1, 12).map(lambda first: {"first": first, "last": first + 2}),
)
CALLS = {
    "predict": (trip_ids, travellers),
    "label": (trip_ids, modes, sources, st.booleans()),
    "predict_and_label": (trip_ids, travellers, modes, sources),
    "observe": (st.lists(st.tuples(trip_ids, travellers, modes, sources), min_size=1, max_size=3),),
    "retract": (selections, st.sampled_from([False, False, True])),
    "erase": (st.sampled_from(["ann", "bob"]),),
    "check": (),
    "restore": (),
}
kinds = st.sampled_from([*CALLS, *["label"] * 5, *["predict", "predict_and_label", "observe"] * 2])
calls = kinds.flatmap(lambda name: st.tuples(st.just(name), *CALLS[name]))


@dataclass
class Known:
    traveller: str | None
    served: dict | None
    """The probabilities, unless the trip came with its label."""
    mode: str | None = None
    source: str | None = None
    position: int = 0
    in_shares: bool = True


def trip_body(trip_id, traveller):
    return {"trip_id": trip_id, "traveller_id": traveller, "features": {"km": ord(trip_id) % 5}}


class Twin:
    """Makes each call of a served model, and checks the answer against its own books."""

    def __init__(self, http, command):
        self.http, self.command, self.name = http, command, next(NAMES)
        self.pending, self.labelled, self.never_labelled = {}, {}, []
        self.travellers, self.position = set(), 0
        self.predict("a", None)

    def post(self, route, body, expected=200):
        answer = self.http.post(f"/models/{self.name}/{route}", json=body)
        assert answer.status_code == expected, answer.text
        return answer.json()

    def get(self, route):
        return self.http.get(f"/models/{self.name}/{route}").raise_for_status().json()

    def predict(self, trip_id, traveller):
        body = trip_body(trip_id, traveller)
        if trip_id in self.labelled:
            self.post("predict", body, 409)
            return
        if self.pending.pop(trip_id, None) is None and len(self.pending) == MAX_PENDING:
            self.never_labelled.append(self.pending.pop(next(iter(self.pending))))
        self.pending[trip_id] = Known(traveller, self.post("predict", body)["probabilities"])
        self.travellers.add(traveller)

    def label(self, trip_id, mode, source, correct):
        body = {"trip_id": trip_id, "mode": mode, "source": source, "correct": correct}
        known = self.labelled.get(trip_id)
        if trip_id in self.pending:
            assert self.post("label", body)["status"] == "accepted"
            self._log(trip_id, replace(self.pending[trip_id], mode=mode, source=source))
        elif known is None:
            self.post("label", body, 404)
        elif known.mode == mode:
            assert self.post("label", body)["status"] == "duplicate"
        elif not correct:
            self.post("label", body, 409)
        else:
            assert self.post("label", body)["status"] == "corrected"
            self.position += 1
            if NO_TRIP in (mode, known.mode):
                self._log(trip_id, known)
            known.mode = mode

    def predict_and_label(self, trip_id, traveller, mode, source):
        self.predict(trip_id, traveller)
        self.label(trip_id, mode, source, correct=True)

    def observe(self, trips):
        body = {"trips": [trip_body(i, t) | {"mode": m, "source": s} for i, t, m, s in trips]}
        taken = {trip_id: known.mode for trip_id, known in self.labelled.items()}
        if any(taken.setdefault(trip_id, mode) != mode for trip_id, _, mode, _ in trips):
            self.post("observe", body, 409)
            return
        assert len(self.post("observe", body)["predictions"]) == len(trips)
        for trip_id, traveller, mode, source in trips:
            if trip_id not in self.labelled:
                self._log(trip_id, Known(traveller, None, mode, source))
                self.travellers.add(traveller)

    def retract(self, selection, dry_run):
        chosen = [
            trip_id
            for trip_id, known in self.labelled.items()
            if trip_id in selection.get("trip_ids", ())
            or known.source == selection.get("source")
            or selection.get("first", 1) <= known.position <= selection.get("last", 0)
        ]
        answer = self.post("labels/retract", selection | {"dry_run": dry_run})
        assert answer["retracted"] == len(chosen)
        if chosen and not dry_run:
            self.position += 1
            self.never_labelled += [replace(self.labelled.pop(i), mode=None) for i in chosen]

    def erase(self, traveller):
        answer = self.http.delete(f"/models/{self.name}/travellers/{traveller}").json()
        assert answer["status"] == ("erased" if traveller in self.travellers else "unknown")
        self.position += traveller in self.travellers
        self.travellers.discard(traveller)
        for trips in (self.pending, self.labelled):
            for trip_id in [i for i, known in trips.items() if known.traveller == traveller]:
                del trips[trip_id]
        self.check()

    def restore(self):
        """Goes on with an import of the model, which must predict as the model did."""
        before, old, self.name = self._opinions(), self.name, next(NAMES)
        self.command("export", old)
        self.command("import", self.name)
        assert self._opinions() == before

    def check(self):
        taken = Counter(known.mode for known in self.labelled.values() if known.mode != NO_TRIP)

        def settled():
            now = self.get("status")
            is_learnt = now["labels_seen"] == now["labels_accepted"]
            return now["ready"] and now["rebuild"] is None and is_learnt and now

        eventually(settled, 20)
        # A repeated label waits for its own corrections.
        for trip_id, known in self.labelled.items():
            body = {"trip_id": trip_id, "mode": known.mode}
            assert self.post("label?wait=true", body)["status"] == "duplicate"
        status = self.get("status")
        assert status["log_position"] == self.position
        assert status["labels_seen"] == taken.total()
        assert status["pending_trips"] == len(self.pending)
        assert +Counter({m: s["trips"] for m, s in status["scores"]["per_mode"].items()}) == taken
        self._check_shares(status["modes"])
        return status

    def _check_shares(self, placed):
        everything = [*self.pending.values(), *self.labelled.values(), *self.never_labelled]
        trips = [t for t in everything if t.in_shares and (t.mode or t.served is not None)]
        predicted = [trip for trip in trips if trip.served is not None]
        sample = [trip for trip in predicted if trip.mode]
        totals = Counter()
        for mode in MODES:
            error = sum((trip.mode == mode) - trip.served.get(mode, 0) for trip in sample)
            total = sum(
                t.mode == mode if t.served is None else t.served.get(mode, 0) for t in trips
            )
            # A mode whose every label was taken back has lost its place.
            name = mode if mode in placed else POOLED
            totals[name] += total + error * len(predicted) / max(len(sample), 1)
        shares = self.get("shares")
        assert shares["trips"] == len(trips)
        assert shares["labelled"] == sum(trip.mode is not None for trip in trips)
        if (whole := (+totals).total()) > 1e-6:
            for mode in {*totals, *shares["shares"]}:
                estimate = shares["shares"].get(mode, {}).get("estimate", 0)
                assert estimate == pytest.approx(max(totals[mode], 0) / whole, abs=1e-6)

    def _opinions(self):
        confusion = self.check()["scores"]["confusion"]
        probes = [{"trip_id": "probe", "features": {"km": km}} for km in range(5)]
        return confusion, [self.post("try", probe) for probe in probes]

    def _log(self, trip_id, known):
        self.position += 1
        self.pending.pop(trip_id, None)
        self.labelled[trip_id], known.position = known, self.position


@pytest.fixture(scope="module")
def new_twin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("orders")
    config = write_config(folder, CONFIG | {"service": {"max_models": 10_000}})
    limits = {"max_models": 10_000, "max_pending": MAX_PENDING, "checkpoint_seconds": 0.2}
    with (
        pytest.MonkeyPatch.context() as patch,
        embedded_redis(folder / "store") as url,
        ThreadService(url, CONFIG, **limits) as service,
    ):
        patch.setattr(rebuilder, "_SHORTEST_PAUSE", 0)
        patch.setattr(rebuilder, "_PAUSE_PER_REBUILD", 0)
        patch.setattr(learning_loop, "_IDLE_MS", 100)

        def command(name, model):
            options = "--model", model, "--config", config, "--redis", url
            assert main(list(map(str, [name, folder / "log.jsonl", *options]))) == 0

        yield lambda: Twin(service.http, command)


@settings(max_examples=4, phases=[Phase.generate])
@given(order=st.lists(calls, min_size=40, max_size=60))
def test_any_order_of_calls_agrees_with_a_simple_model(new_twin, order):
    twin = new_twin()
    for name, *arguments in order:
        getattr(twin, name)(*arguments)
    twin.restore()
