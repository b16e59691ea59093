"""The bytes of Redis that a trip costs while it awaits its label, with the default preset.

With `--against FOLDER`, a checkout of another version is measured in the same run.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from itertools import islice
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from surveys import EXAMPLES, survey_path

from modeshift import read_survey
from modeshift.datasets.city import simulate_city

from support.redis_servers import key, redis_server
from support.services import Service
from support.trips import bodies, unlabelled

# By then every member votes, and most travellers have a history.
LEARNT, TRAVELLERS = 1200, 200
Trips = list[dict[str, Any]]


def workloads(count: int) -> dict[str, Trips]:
    survey = read_survey(survey_path("london.csv.gz"), config=EXAMPLES / "london.toml")
    found = {}
    for name, stream in (("London", survey), ("city", simulate_city(count))):
        trips = bodies(islice(stream, count))
        found[name] = [trip | {"traveller_id": None} for trip in trips]
        found[f"{name}, with travellers"] = [
            trip | {"traveller_id": f"p{at % TRAVELLERS}"} for at, trip in enumerate(trips)
        ]
    return found


def bytes_a_trip(checkout: Path, loads: dict[str, Trips]) -> dict[str, float]:
    """MEMORY USAGE of the pending trips' keys and index. Their ids are the service's own."""
    costs = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        redis_server(Path(folder, "redis"), "--appendonly", "no") as server,
        chdir(checkout),
        Service(
            Path(folder), "--redis", server.url, config={}, env={"PYTHONPATH": str(checkout)}
        ) as service,
    ):
        for number, trips in enumerate(loads.values()):
            client = service.client(f"m{number}")
            client.observe(trips[:LEARNT])
            asked = [unlabelled(trip) | {"trip_id": None} for trip in trips[LEARNT:]]
            with ThreadPoolExecutor(8) as threads:
                list(threads.map(lambda trip, client=client: client.predict(**trip), asked))
        service.stop()
        store = server.client
        for number, name in enumerate(loads):
            index = key("pending", f"m{number}")
            ids = [trip_id.decode() for trip_id in store.zrange(index, 0, -1)]
            keys = [key(f"{kind}:{i}", f"m{number}") for i in ids for kind in ("trip", "pending")]
            held = sum(store.memory_usage(each, samples=0) or 0 for each in (index, *keys))
            costs[name] = held / len(ids)
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trips", type=int, default=500, help="pending trips of each kind")
    parser.add_argument("--against", type=Path, help="a checkout of another version")
    options = parser.parse_args()
    loads = workloads(LEARNT + options.trips)
    ours = bytes_a_trip(EXAMPLES.parent.resolve(), loads)
    theirs = bytes_a_trip(options.against.resolve(), loads) if options.against else {}
    for name, cost in ours.items():
        other = f", against {theirs[name]:.0f} ({cost / theirs[name]:.2f})" if theirs else ""
        print(f"{name}: {cost:.0f} bytes{other}")


if __name__ == "__main__":
    main()
