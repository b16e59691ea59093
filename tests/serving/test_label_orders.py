"""Any order of the calls that touch a label: the service against an `Ensemble`, and against books.

The `Ensemble` is plain: it never stops, and keeps its whole log. The service must answer as it does
through snapshots, restarts, restores and trimming. A removal is exact only if it reaches no trimmed
entry, so no other is made.
"""

import json
import shutil
import sys
from collections import Counter
from dataclasses import dataclass, replace

import pytest
import redis
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from ensemble.errors import TripError
from ensemble.trips.values import POOLED
from modeshift import Ensemble
from modeshift.cli import main
from modeshift.config.loading import load_config
from service.models import learning_loop, rebuilder
from service.store.embedded import embedded_redis

from support.environment import eventually
from support.releases.requests import require_same
from support.saved_models import own_cache  # noqa: F401
from support.services import ThreadService, begin_as

MODES, NO_TRIP = ["walk", "bus", "car"], "none"
RETENTION, MAX_PENDING = 24, 4
REFITS = {"tests": ["performance"], "window": 10, "first_fit": 4, "comparison": 5}
COMMON = {
    "schema": {"modes": MODES, "not_trips": [NO_TRIP]},
    "service": {"max_pending": MAX_PENDING},
}
SMALL = COMMON | {
    "preset": "paper-wv-online",
    # A trip that has left both the log and its traveller's history is lost to a rebuild.
    "travellers": {"max_trips": 200},
    "ensemble": {
        "lag": 1,
        "cache_trips": RETENTION,
        "habits": True,
        "members": [
            {"name": "tree", "learner": "tree", "strategy": REFITS},
            {"name": "hat", "learner": "hat"},
            {"name": "olr", "learner": "online-logistic"},
        ],
    },
}
SHIPPED = COMMON | {"preset": "default"}
SPOTS = [{"lat": 51.5 + spot / 50, "lon": -0.12} for spot in range(3)]
KEY = "modeshift:{default}:"

# A `#` stands for the number of trimmings so far, so that some names are always recent.
trip_ids = st.sampled_from([f"{letter}#" for letter in "abcdefgh"])
travellers = st.sampled_from(["ann", "bob#", "eve#", None])
modes = st.sampled_from([*MODES, *MODES, NO_TRIP])
sources = st.sampled_from(["app#", "diary#"])
indexes = st.integers(0, 11)
selections = st.one_of(
    st.fixed_dictionaries({"trip_ids": st.lists(trip_ids, min_size=1, max_size=3)}),
    st.fixed_dictionaries({"source": sources}),
    st.fixed_dictionaries({"back": indexes}),
)


@dataclass
class Known:
    traveller: str | None
    served: dict | None
    """The probabilities, unless the trip came with its label."""
    mode: str | None = None
    source: str | None = None
    position: int = 0


def trip_body(trip_id, traveller):
    number = sum(trip_id.encode())
    places = {"start_place": SPOTS[number % 3], "end_place": SPOTS[number % 2]}
    trip = {"trip_id": trip_id, "traveller_id": traveller, "features": {"km": number % 5}}
    return trip | (places if number % 4 else {})


class Twins(RuleBasedStateMachine):
    def __init__(self, config, store, folder):
        super().__init__()
        self.config, self.store, self.folder = config, store, folder
        self.retention = load_config(config).spec().ensemble.cache_trips
        self.raw, self.plain = redis.from_url(store), Ensemble(config)
        self.pending, self.labelled, self.never_labelled = {}, {}, []
        self.enrolled, self.with_history, self.first_entries = set(), set(), {}
        self.position = self.trimmings = 0
        self.raw.flushall()
        self._start()

    def teardown(self):
        with self.service, self.raw:
            if sys.exception() is None:  # Or a second failure would hide the first.
                self.compare()

    @initialize(count=st.sampled_from([6, 10, 0]))
    def begin(self, count):
        self._fill(count)

    @rule(trip_id=trip_ids, traveller=travellers)
    def predict(self, trip_id, traveller):
        trip_id, traveller = self._named(trip_id), self._named(traveller)
        body = trip_body(trip_id, traveller)
        if trip_id in self.labelled:
            self._post("predict", body, 409)
            with pytest.raises(TripError):
                self.plain.predict(**body)
            return
        self._settled()
        answer, expected = self._post("predict", body), self.plain.predict(**body)
        assert (answer["mode"], answer["probabilities"]) == (expected.mode, expected.probabilities)
        if self.pending.pop(trip_id, None) is None and len(self.pending) == MAX_PENDING:
            self.never_labelled.append(self.pending.pop(next(iter(self.pending))))
        self.pending[trip_id] = Known(traveller, answer["probabilities"])
        self.enrolled.add(traveller)

    @rule(trip_id=trip_ids, mode=modes, source=sources, correct=st.booleans())
    def label(self, trip_id, mode, source, correct):
        trip_id, source = self._named(trip_id), self._named(source)
        body = {"trip_id": trip_id, "mode": mode, "source": source, "correct": correct}
        known = self.labelled.get(trip_id)
        if trip_id in self.pending:
            assert self._post("label", body)["status"] == "accepted"
            self.plain.label(**body)
            self._log(trip_id, replace(self.pending[trip_id], mode=mode, source=source))
        elif known is not None and known.mode == mode:
            assert self._post("label", body)["status"] == "duplicate"
        elif known is None or not correct:
            self._post("label", body, 409 if known else 404)
            with pytest.raises(TripError):
                self.plain.label(**body)
        elif self._is_kept(known.position):
            assert self._post("label", body)["status"] == "corrected"
            self.plain.label(**body)
            self.position += 1
            was, known.mode = known.mode, mode
            if NO_TRIP in (mode, was):
                self._log(trip_id, known)
                self._settled()
        elif known.position < self._first_position():
            self._post("label", body, 410)

    @rule(trip_id=trip_ids, traveller=travellers, mode=modes, source=sources)
    def predict_and_label(self, trip_id, traveller, mode, source):
        self.predict(trip_id, traveller)
        self.label(trip_id, mode, source, correct=True)

    @precondition(lambda self: self.pending)
    @rule(index=indexes, mode=modes, source=sources)
    def label_late(self, index, mode, source):
        self.label(list(self.pending)[index % len(self.pending)], mode, source, correct=False)

    @precondition(lambda self: self.labelled)
    @rule(index=indexes, mode=modes)
    def correct(self, index, mode):
        self.label(self._recent(index), mode, None, correct=True)

    @rule(trips=st.lists(st.tuples(trip_ids, travellers, modes, sources), min_size=1, max_size=3))
    def observe(self, trips):
        trips = [tuple(map(self._named, trip)) for trip in trips]
        bodies = [trip_body(i, t) | {"mode": m, "source": s} for i, t, m, s in trips]
        taken = {trip_id: known.mode for trip_id, known in self.labelled.items()}
        if any(taken.setdefault(trip_id, mode) != mode for trip_id, _, mode, _ in trips):
            self._post("observe", {"trips": bodies}, 409)
            return
        if not all(
            self._is_kept(self.labelled[i].position) for i, *_ in trips if i in self.labelled
        ):
            return  # A predicted trip's answer is in its entry.
        answers = self._post("observe", {"trips": bodies})["predictions"]
        for (trip_id, traveller, mode, source), body, answer in zip(
            trips, bodies, answers, strict=True
        ):
            self.plain.learn(**body)
            if trip_id not in self.labelled:
                expected = json.loads(self.plain._trips.find(trip_id).answer)
                assert {name: answer[name] for name in expected} == expected
                self._log(trip_id, Known(traveller, None, mode, source))
                self.enrolled.add(traveller)

    @rule(selection=selections, dry_run=st.sampled_from([False, False, True]))
    def retract(self, selection, dry_run):
        if "back" in selection:
            first = max(self.position - selection["back"], 1)
            selection = {"first": first, "last": first + 2}
        selection = json.loads(self._named(json.dumps(selection)))
        chosen = [
            trip_id
            for trip_id, known in self.labelled.items()
            if trip_id in selection.get("trip_ids", ())
            or known.source == selection.get("source", "")
            or selection.get("first", 1) <= known.position <= selection.get("last", 0)
        ]
        reached = [self.labelled[trip_id].position for trip_id in chosen]
        if not self._is_kept(*reached, self.first_entries.get(selection.get("source"))):
            return
        answer = self._post("labels/retract", selection | {"dry_run": dry_run})
        assert answer == self.plain.retract(**selection, dry_run=dry_run)
        assert answer["retracted"] == len(chosen)
        if chosen and not dry_run:
            self.position += 1
            self.never_labelled += [replace(self.labelled.pop(i), mode=None) for i in chosen]
            self._settled()

    @precondition(lambda self: self.labelled)
    @rule(index=indexes)
    def retract_one(self, index):
        self.retract({"trip_ids": [self._recent(index)]}, dry_run=False)

    @rule(traveller=travellers.filter(bool))
    def erase(self, traveller):
        traveller = self._named(traveller)
        owners = {known.traveller for known in (*self.pending.values(), *self.labelled.values())}
        is_known = traveller in owners | self.with_history
        # Only the service remembers someone whose trips have all been dropped unlabelled.
        is_only_enrolled = traveller in self.enrolled and not is_known
        if is_only_enrolled or not self._is_kept(self.first_entries.get(traveller)):
            return
        answer = self.service.http.delete(f"/travellers/{traveller}").json()
        assert answer["status"] == ("erased" if is_known else "unknown")
        assert self.plain.erase(traveller) == is_known
        self.position += is_known
        self.enrolled.discard(traveller)
        self.with_history.discard(traveller)
        for trips in (self.pending, self.labelled):
            for trip_id in [i for i, known in trips.items() if known.traveller == traveller]:
                del trips[trip_id]
        self.compare()

    @precondition(lambda self: self.trimmings < 2)
    @rule()
    def trim(self):
        self.trimmings += 1
        self._fill(RETENTION * 3 // 2)
        if self.retention == RETENTION:
            eventually(lambda: self._first_position() > 1, 20)

    @precondition(lambda self: self.position)
    @rule()
    def snapshot(self):
        def has_it():
            manifest = self.raw.hget(f"{KEY}snapshot", "manifest")
            return manifest and json.loads(manifest)["position"] == self.position

        eventually(has_it, 20)

    @precondition(lambda self: self._has_run_long())
    @rule(has_lost_its_snapshot=st.booleans())
    def restart(self, has_lost_its_snapshot):
        self._stop()
        if has_lost_its_snapshot and self._is_kept(1):
            self.raw.delete(f"{KEY}snapshot")
        self._start()

    @precondition(lambda self: self._has_run_long() and self._is_kept(1))
    @rule()
    def export_and_import(self):
        arguments = [str(self.folder / "backup.jsonl"), "--redis", self.store]
        assert main(["export", *arguments]) == 0
        self._stop()
        self.raw.flushall()
        assert main(["import", *arguments]) == 0
        self._start()

    @precondition(lambda self: self._has_run_long())
    @rule()
    def start_from_the_saved_twin(self):
        self._stop()
        self.raw.flushall()
        self.plain.save(self.folder / "model")
        shutil.rmtree(self.folder / "cache")  # A snapshot would not say whose labels are trimmed.
        begin_as(self.store, self.folder / "model")
        self._start()

    @rule()
    def compare(self):
        status, expected = self._settled(), self.plain.status()
        taken = Counter(known.mode for known in self.labelled.values() if known.mode != NO_TRIP)
        for trip_id, known in list(self.labelled.items())[-4:]:
            body = {"trip_id": trip_id, "mode": known.mode}
            assert self._post("label?wait=true", body)["status"] == "duplicate"
        assert status["log_position"] == self.position
        assert status["labels_seen"] == taken.total()
        assert status["pending_trips"] == len(self.pending)
        assert +Counter({m: s["trips"] for m, s in status["scores"]["per_mode"].items()}) == taken
        require_same(json.loads(json.dumps(expected)), status, "status")
        shares = self._get("shares")
        require_same(json.loads(json.dumps(self.plain.shares())), shares, "shares")
        self._check_by_hand(shares, status["modes"])

    def _check_by_hand(self, shares, placed):
        everything = [*self.pending.values(), *self.labelled.values(), *self.never_labelled]
        trips = [trip for trip in everything if trip.mode or trip.served is not None]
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
        assert shares["trips"] == len(trips)
        assert shares["labelled"] == sum(trip.mode is not None for trip in trips)
        if (whole := (+totals).total()) > 1e-6:
            for mode in {*totals, *shares["shares"]}:
                estimate = shares["shares"].get(mode, {}).get("estimate", 0)
                assert estimate == pytest.approx(max(totals[mode], 0) / whole, abs=1e-6)

    def _fill(self, count):
        numbers = range(self.position, self.position + count)
        owners = ["ann", None, None]
        if trips := [(f"n{n}", owners[n % 3], MODES[n % 5 % 3], "filler") for n in numbers]:
            self.observe(trips)

    def _log(self, trip_id, known):
        self.position += 1
        self.pending.pop(trip_id, None)
        self.labelled[trip_id], known.position = known, self.position
        for name in filter(None, (known.traveller, known.source)):
            self.first_entries.setdefault(name, self.position)
        if known.mode != NO_TRIP:
            self.with_history.add(known.traveller)

    def _recent(self, index):
        return list(self.labelled)[-1 - index % len(self.labelled)]

    def _named(self, text):
        return text and text.replace("#", str(self.trimmings))

    def _is_kept(self, *positions):
        """Whether they are certain to be in the log, even after a removal's own two entries."""
        return all(at > self.position + 2 - self.retention for at in positions if at)

    def _first_position(self):
        ((stream_id, _),) = self.raw.xrange(f"{KEY}log", count=1)
        return int(stream_id.split(b"-")[0])

    def _settled(self):
        def status_if_settled():
            now = self._get("status")
            is_learnt = self.service.registry.models["default"].position == now["log_position"]
            return now["ready"] and now["rebuild"] is None and is_learnt

        eventually(status_if_settled, 20)
        return self._get("status")

    def _has_run_long(self):
        """Or most of the time would go on starting services."""
        return self.position >= self.started_at + 5

    def _start(self):
        self.started_at = self.position
        self.service = ThreadService(
            self.store, self.config, log_retention=1, checkpoint_seconds=0.1
        )

    def _stop(self):
        self.service.http.close()
        self.service.stop()

    def _post(self, route, body, expected=200):
        answer = self.service.http.post(f"/{route}", json=body)
        assert answer.status_code == expected, answer.text
        return answer.json()

    def _get(self, route):
        return self.service.http.get(f"/{route}").raise_for_status().json()


@pytest.fixture
def new_twins(tmp_path, monkeypatch):
    monkeypatch.setattr(rebuilder, "_SHORTEST_PAUSE", 0)
    monkeypatch.setattr(rebuilder, "_PAUSE_PER_REBUILD", 0)
    monkeypatch.setattr(learning_loop, "_IDLE_MS", 20)
    with embedded_redis(tmp_path / "store") as store:
        yield lambda config: Twins(config, store, tmp_path)


@pytest.mark.parametrize(
    ("config", "runs", "steps"),
    [
        pytest.param(SMALL, 5, 35, id="small"),
        pytest.param(SHIPPED, 2, 25, id="shipped"),
        pytest.param(SMALL, 6, 50, id="long", marks=pytest.mark.slow),
    ],
)
def test_any_order_of_calls_agrees_with_a_plain_model(new_twins, config, runs, steps):
    # Shrinking would start hundreds of services.
    chosen = settings(
        max_examples=runs,
        stateful_step_count=steps,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: new_twins(config), settings=chosen)


def test_removals_agree_after_each_kind_of_new_start(new_twins):
    """Hypothesis leaves some rules out of each run, so a few runs may never make these."""
    twins = new_twins(SMALL)
    try:
        twins.begin(6)
        for step in (twins.export_and_import, twins.trim, lambda: twins.restart(False)):
            for trip_id, traveller in ("a#", "bob#"), ("b#", "eve#"), ("c#", "ann"):
                twins.predict_and_label(trip_id, traveller, "bus", "app#")
            step()
            twins.snapshot()
            twins.erase("bob#")
            twins.retract_one(0)
    finally:
        twins.teardown()
