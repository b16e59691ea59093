"""A store of the first release, opened, upgraded and reconfigured by processes that are killed."""

import random
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from modeshift import Client

from support.environment import eventually, free_port
from support.fault_rig import persist
from support.redis_servers import key, logged, redis_server
from support.releases.folders import RELEASES, read_json, read_text
from support.releases.trips import simulate, unlabelled
from support.services import Service, ThreadService
from support.store_dump import load
from support.trips import opinions

RELEASE = RELEASES / "1d9241f"
# Stands for another version: its snapshots suit no other. Even a short log gets an interim model.
_PROGRAM = """
import sys
from modeshift.cli import main
from service.models import interim
from ensemble.host import versions
versions.library_versions()["modeshift"] += sys.argv[1]
interim.LEARNT = 100, 10**6
sys.exit(main(sys.argv[2:]))
"""
_MIGRATION = "at the new format", "as the snapshot is set aside"
_LATER = "as the snapshot is set aside", "in a rebuild", "at a swap", "at a swap"


class _Rig:
    def __init__(self, folder, stack):
        self._folder, self._stack, self._port = folder, stack, free_port()
        self.url = f"http://127.0.0.1:{self._port}"
        self.redis = stack.enter_context(redis_server(folder / "redis"))
        load(self.redis.client, read_text(RELEASE / "store.json.gz"))
        self.config = read_json(RELEASE / "answers.json.gz")["config"]
        self.config["service"] |= {"lease_seconds": 1, "checkpoint_seconds": 0.5}
        self.version, self.service = 0, None

    def restart(self, moment=None):
        """Returns at that moment of the new process's life, or just after it."""
        if self.service is not None:
            self.service.kill()
        store = self.redis.client
        store.delete(key("set-aside:snapshot"))
        store.hset(key("counts"), "rebuilt_to", 0)
        self._snapshot = store.hget(key("snapshot"), "signature")
        command = [sys.executable, "-c", _PROGRAM, str(self.version)]
        options = {"config": self.config, "port": self._port, "ready": None, "command": command}
        self.service = Service(self._folder, "--redis", self.redis.url, **options)
        self._stack.enter_context(self.service)
        deadline = time.monotonic() + 180
        while moment and not self._has_reached(moment):
            assert time.monotonic() < deadline, (moment, self.service.log.read_text())
            time.sleep(0.001)

    def _has_reached(self, moment):
        store = self.redis.client
        if moment == "at the new format":
            return store.get("modeshift:format") != b"1"
        if moment == "as the snapshot is set aside":
            return store.hget(key("snapshot"), "signature") != self._snapshot or (
                "fitting an interim" in self.service.log.read_text()
            )
        log = self.service.log.read_text()
        if moment == "in a rebuild":
            return "rebuilding model default," in log
        rebuilt, learnt = (int(n or 0) for n in store.hmget(key("counts"), "rebuilt_to", "learnt"))
        return (rebuilt and rebuilt >= learnt - 100) or "model default is rebuilt" in log


def upgrade_with_kills(folder, rounds, seed):
    """Raises AssertionError if a label is lost or doubled. Returns the kills, and the labels."""
    chance, done, sent, kills = random.Random(seed), threading.Event(), [], Counter()
    trips = simulate(300)

    def send(name, size):
        while not done.wait(0.1):
            batch = [
                chance.choice(trips) | {"trip_id": f"{name}-{len(sent)}-{at}"} for at in range(size)
            ]
            if size == 1:
                persist(client.predict, **unlabelled(batch[0]))
                persist(client.label, batch[0]["trip_id"], batch[0]["mode"])
            else:
                persist(client.observe, batch)
            sent.extend((trip["trip_id"], trip["mode"]) for trip in batch)

    with ExitStack() as stack:
        rig = _Rig(folder, stack)
        store, client = rig.redis.client, stack.enter_context(Client(rig.url, retries=0))
        earlier, waiting = logged(store), store.zrange(key("pending"), 0, -1)
        moments = [*_MIGRATION, *chance.choices(_LATER, k=rounds)][:rounds]
        with ThreadPoolExecutor(2) as threads:
            senders = [threads.submit(send, *kind) for kind in (("pair", 1), ("batch", 5))]
            try:
                for number, moment in enumerate(moments):
                    change = "a migration"
                    if number >= len(_MIGRATION):
                        is_upgrade = "aside" in moment or chance.random() < 0.5
                        change = "an upgrade" if is_upgrade else "a new configuration"
                        rig.version += is_upgrade
                        rig.config["ensemble"]["seed"] = rig.config["ensemble"].get("seed", 0) + (
                            not is_upgrade
                        )
                    rig.restart(moment)
                    time.sleep(chance.uniform(0, 0.05))
                    victim = chance.choice(["service", "service", "redis"])
                    if victim == "redis":
                        rig.redis.kill()
                        rig.redis.start()
                        time.sleep(chance.uniform(0, 1))
                    kills[victim, f"in {change}, {moment}"] += 1
                rig.restart()
                eventually(lambda: persist(client.status)["ready"])
            finally:
                done.set()
        for sender in senders:
            sender.result()
        for trip_id in map(bytes.decode, waiting):
            client.label(trip_id, trips[0]["mode"], wait=True)
            sent.append((trip_id, trips[0]["mode"]))
        assert sorted(logged(store)) == sorted(earlier + sent)
        eventually(lambda: not client.status()["interim"], 180)
        for name in ("log", "counts"):
            store.copy(key(name), key(name), destination_db=1)
        with ThreadService(f"{rig.redis.url}/1", rig.config | {"models": {}}) as undisturbed:
            eventually(lambda: not undisturbed.client().status()["interim"], 180)
            assert opinions(client, trips[:50]) == opinions(undisturbed.client(), trips[:50])
        status = client.status()
        assert status["labels_seen"] == status["scores"]["trips"] == len(earlier + sent)
    return kills, len(sent)
