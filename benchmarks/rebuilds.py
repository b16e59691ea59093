"""What a retraction costs against a full rebuild, with and without kills, and in memory."""

import argparse
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from surveys import survey_path

from modeshift import read_survey

from support.environment import eventually
from support.redis_servers import key, redis_server
from support.services import Service
from support.trips import bodies, opinions

RETRACTED, KILLS, BATCH = 1000, 5, 2000


class Trial:
    """A service that has learnt the trips. The last of them have a source."""

    def __init__(self, folder: Path, server: Any, config: dict[str, Any], trips: list[Any]) -> None:
        self.store, self._entries, self._probes = server.client, len(trips), trips[:50]
        self._start = lambda: Service(folder, "--redis", server.url, config=config)
        self.service = self._start()
        client, good = self.service.client(), trips[:-RETRACTED]
        for at in range(0, len(good), BATCH):
            client.observe(good[at : at + BATCH])
        self._without = opinions(client, self._probes)
        client.observe([trip | {"source": "bad"} for trip in trips[-RETRACTED:]])

    def added_memory(self) -> float:
        manifest = json.loads(self.store.hget(key("snapshot"), "manifest"))
        own = sum(manifest["bytes"][name] for group in manifest["parts"].values() for name in group)
        print("checkpoints at", [each["position"] for each in manifest["earlier"]])
        return float(self.store.memory_usage(key("parts"), samples=0) / own - 1)

    def retract_the_last(self) -> float:
        client, began = self.service.client(), time.monotonic()
        answer = client.retract(source="bad", wait=True)
        took = time.monotonic() - began
        assert answer == {"retracted": RETRACTED, "dry_run": False, "exact": True}
        assert opinions(client, self._probes) == self._without
        return took

    def rebuild_all(self, position: int, kills: int = 0) -> float:
        """Without the time from a kill until the service is ready again."""
        began = time.monotonic()
        self.service.client().retract(first=position, last=position)
        for kill in range(1, kills + 1):
            goal = self._entries * kill / (kills + 1)
            eventually(lambda goal=goal: self._count("rebuilt_to") > goal, 3600)
            stopped = time.monotonic()
            self.service.kill()
            self.service = self._start()
            began += time.monotonic() - stopped
        eventually(lambda: self._count("removals_done") == self._count("removals_asked"), 3600)
        return time.monotonic() - began

    def _count(self, name: str) -> int:
        return int(self.store.hget(key("counts"), name) or 0)


@contextmanager
def trial(config: dict[str, Any], trips: list[Any]) -> Iterator[Trial]:
    with tempfile.TemporaryDirectory() as name, redis_server(Path(name, "redis")) as server:
        running = Trial(Path(name), server, config, trips)
        try:
            yield running
        finally:
            running.service.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=100_000)
    parser.add_argument("--preset", default="default")
    options = parser.parse_args()
    survey = read_survey(survey_path("paper-nts.parquet"), target="target")
    trips = bodies(islice(survey, options.entries))
    config = {"preset": options.preset, "service": {"lease_seconds": 1}}
    with trial(config, trips) as whole:
        print(f"checkpoints add {whole.added_memory():.2f} of a snapshot")
        short, full = whole.retract_the_last(), whole.rebuild_all(1)
        print(f"full rebuild: {full:.1f} s; the last {RETRACTED} labels: {short / full:.3f} of it")
        print(f"killed {KILLS} times: {whole.rebuild_all(2, KILLS) / full:.2f} of it")
    # The log is then trimmed after each quarter of the entries.
    retention = options.entries // 3
    config["ensemble"] = {"cache_trips": retention}
    config["service"] |= {"log_retention": retention}
    with trial(config, trips) as trimmed:
        print(f"trimmed to {trimmed.store.xlen(key('log'))} entries")
        print(f"checkpoints add {trimmed.added_memory():.2f} of a snapshot")
        print(f"the last {RETRACTED} labels: {trimmed.retract_the_last() / full:.3f}")


if __name__ == "__main__":
    main()
