"""An API, a learner and Redis as processes, killed in turn while clients send and edit labels."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import islice

import psutil
import redis

from modeshift import Client, ServiceError
from modeshift.datasets.city import Change, simulate_city

from support.environment import eventually, free_port
from support.redis_servers import key, logged, redis_server
from support.services import Service, ThreadService
from support.trips import OFTEN, QUICK, bodies, opinions, unlabelled

VICTIMS = ("api", "learner", "fit worker", "redis")
# The forest's fits take long enough for kills to land in them.
_FOREST = {"name": "rf", "learner": "forest", "options": {"n_estimators": 20}, "strategy": OFTEN}
CONFIG = {
    **QUICK,
    "ensemble": {**QUICK["ensemble"], "members": [*QUICK["ensemble"]["members"], _FOREST]},
    "service": {"lease_seconds": 1, "checkpoint_seconds": 0.5},
}
_HEAD_START, _BATCH, _PROBES = 300, 20, 100


def persist(call, *arguments, **options):
    """Sends a request until it is answered, with no back-off: kills should meet requests."""

    def answered():
        try:
            return [call(*arguments, **options)]
        except ServiceError as error:
            if error.status not in (None, 429, 503):
                raise

    return eventually(answered, 180)[0]


def assert_learnt_once(url, client, acknowledged, config):
    """The log holds each acknowledged label once, and the model is that log's."""
    eventually(lambda: persist(client.status)["rebuild"] is None, 900)
    with redis.from_url(url) as store:
        assert sorted(logged(store)) == sorted((t["trip_id"], t["mode"]) for t in acknowledged)
        for name in ("log", "counts"):
            store.copy(key(name), key(name), destination_db=1)
    eventually(lambda: persist(client.status)["labels_seen"] == len(acknowledged))
    probes = bodies(simulate_city(_PROBES, seed=99))
    with ThreadService(f"{url}/1", config, ready=False) as undisturbed:
        eventually(lambda: undisturbed.http.get("/readyz").is_success, 900)
        eventually(lambda: not undisturbed.client().status()["interim"], 900)
        ours, theirs = client.status(), undisturbed.client().status()
        for name in ("labels_accepted", "labels_seen", "scores", "members", "replacements"):
            assert ours[name] == theirs[name], (name, ours[name], theirs[name])
        assert opinions(client, probes) == opinions(undisturbed.client(), probes)
    causes = [event["cause"] for event in client.drift(limit=1000) if event["type"] == "rebuild"]
    assert not [cause for cause in causes if "snapshot" in cause]
    return ours


class _Rig:
    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        self._ports = {"api": free_port(), "learner": 0}
        self.redis = stack.enter_context(redis_server(folder / "redis"))
        self.services = {role: self._start(role) for role in self._ports}

    def _start(self, role):
        arguments = "--redis", self.redis.url, "--role", role
        service = Service(
            self._folder, *arguments, config=CONFIG, port=self._ports[role], ready=False
        )
        return self._stack.enter_context(service)

    def kill(self, victim):
        if victim == "redis":
            self.redis.kill()
            self.redis.start()
        elif victim == "fit worker":
            eventually(self._kill_a_worker)
        else:
            self.services[victim].kill()
            self.services[victim] = self._start(victim)

    def until_a_swap_is_near(self):
        """Returns once the rebuilt log is as long as what has been learnt, or was just swapped."""
        deadline, was_rebuilding = time.monotonic() + 180, False
        while True:
            rebuilt, learnt = self.progress()
            if rebuilt >= learnt > 0 or (was_rebuilding and not rebuilt):
                return
            assert time.monotonic() < deadline, "no rebuild came to its end"
            was_rebuilding = rebuilt > 0
            time.sleep(0.001)

    def progress(self):
        return [int(n or 0) for n in self.redis.client.hmget(key("counts"), "rebuilt_to", "learnt")]

    def _kill_a_worker(self):
        for worker in self.services["learner"].children("LokyProcess"):
            with suppress(psutil.NoSuchProcess):
                worker.kill()
                return True
        return False


def replay_with_kills(folder, rounds, seed):
    """Raises AssertionError if the promise is broken. Returns the kills and the final status.

    Kills are counted by victim and moment. Every other one waits for the end of a rebuild.
    """
    chance, done = random.Random(seed), threading.Event()
    changes = [Change(at, "habits") for at in range(150, 20_000, 900)]
    sent = {"batches": [], "pairs": [], "edits": []}

    def send_batches():
        stream = simulate_city(10**9, seed=seed, changes=changes)
        # The first batch reaches past a change of habits, so that even a short run replaces models.
        size = _HEAD_START
        while not done.wait(1):
            batch = bodies(islice(stream, size), "batch-")
            persist(client.observe, batch)
            sent["batches"] += batch
            size = _BATCH

    def send_pairs():
        stream = simulate_city(10**9, seed=seed + 1, changes=changes)
        while not done.wait(0.1):
            (trip,) = bodies([next(stream)], "pair-")
            persist(client.predict, **unlabelled(trip))
            persist(client.label, trip["trip_id"], trip["mode"])
            sent["pairs"].append(trip)

    def send_edits():
        stream = simulate_city(10**9, seed=seed + 2)
        while not done.wait(0.5):
            corrected, retracted, erased, pending = bodies(islice(stream, 4), "edit-")
            name = erased["trip_id"]
            erased["traveller_id"] = pending["traveller_id"] = name
            persist(client.predict, **unlabelled(corrected))
            persist(client.label, corrected["trip_id"], "ferry")
            persist(client.observe, [retracted | {"source": name}, erased])
            persist(client.predict, **unlabelled(pending))
            persist(client.label, corrected["trip_id"], corrected["mode"], correct=True)
            persist(client.retract, source=name)
            persist(client.erase, name)
            sent["edits"].append(corrected)

    def until_all_get_through():
        more = {"batches": _BATCH, "pairs": 2, "edits": 1}
        goal = {kind: len(sent[kind]) + more[kind] for kind in sent}

        def reached():
            for sender in senders:
                assert not sender.done(), sender.exception()
            return all(len(sent[kind]) >= goal[kind] for kind in sent)

        eventually(reached, 180)

    kills = Counter()
    with ExitStack() as stack:
        rig = _Rig(folder, stack)
        client = stack.enter_context(Client(rig.services["api"].url, retries=0))
        with ThreadPoolExecutor(3) as threads:
            senders = [threads.submit(send) for send in (send_batches, send_pairs, send_edits)]
            try:
                turns = [v for _ in range(rounds) for v in chance.sample(VICTIMS, len(VICTIMS))]
                for number, victim in enumerate(turns[:rounds], 1):
                    until_all_get_through()
                    if number % 2:
                        time.sleep(chance.uniform(0, 1))
                        moment = "in a rebuild" if rig.progress()[0] else "at random"
                    else:
                        rig.until_a_swap_is_near()
                        moment = "at a swap"
                    rig.kill(victim)
                    kills[victim, moment] += 1
                until_all_get_through()
            finally:
                done.set()
        for sender in senders:
            sender.result()
        acknowledged = [trip for trips in sent.values() for trip in trips]
        status = assert_learnt_once(rig.redis.url, client, acknowledged, CONFIG)
        edits = len(sent["edits"])
        assert (status["labels_corrected"], status["labels_removed"]) == (edits, 2 * edits)
        assert status["pending_trips"] == 0
        # A retracted trip that came with its label leaves the shares, as an erased one does.
        shares = client.shares()
        assert shares["trips"] - _PROBES == shares["labelled"] == len(acknowledged), shares
        return kills, status
