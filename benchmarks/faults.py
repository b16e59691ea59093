"""The figures of docs/operations.md: kills in a stream, a standby's takeover, a replica's lag.

It needs redis-server and the `dev` extra, and exits with an error if a label is lost.
"""

import argparse
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from statistics import median

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from modeshift.datasets.city import simulate_city

from support.environment import eventually
from support.fault_rig import replay_with_kills
from support.redis_servers import redis_server
from support.services import Service
from support.trips import bodies

HEAD_START, STREAMED, BATCH, BATCHES_A_SECOND = 5000, 4000, 20, 10


def kills(folder: Path, rounds: int, seed: int) -> None:
    def report(number: int, victim: str, labels: int) -> None:
        print(f"round {number}: killed the {victim} at {labels} labels", file=sys.stderr)

    killed, status = replay_with_kills(folder, rounds, seed, report)
    for (victim, moment), times in sorted(killed.items()):
        print(f"killed the {victim} {moment}: {times}")
    print(f"{status['labels_corrected']} corrected, {status['labels_removed']} retracted or erased")
    print(
        f"{status['labels_seen']} labels acknowledged, each learnt once "
        f"({status['labels_duplicate']} sent twice, {status['replacements']} models replaced); "
        "scores and predictions equal an undisturbed model's"
    )


def timings(folder: Path) -> None:
    """With the default preset and the default lease."""
    trips = bodies(simulate_city(HEAD_START + STREAMED + 1))
    with ExitStack() as stack:
        url = stack.enter_context(redis_server(folder / "redis")).url
        learner, standby, api = (
            stack.enter_context(Service(folder, "--redis", url, "--role", role, config={}))
            for role in ("learner", "learner", "api")
        )
        client = api.client()
        client.observe(trips[:HEAD_START])

        def send() -> None:
            began = time.monotonic()
            for number, at in enumerate(range(HEAD_START, HEAD_START + STREAMED, BATCH)):
                time.sleep(max(began + number / BATCHES_A_SECOND - time.monotonic(), 0))
                client.observe(trips[at : at + BATCH])

        lags, leading = [], learner.client()
        with ThreadPoolExecutor(1) as thread:
            sending = thread.submit(send)
            while not sending.done():
                began, goal = time.monotonic(), leading.status()["labels_seen"]
                eventually(lambda goal=goal: client.status()["labels_seen"] >= goal)
                lags.append(time.monotonic() - began)
                time.sleep(0.1)
            sending.result()
        print(f"replica lag: median {median(lags):.2f} s, most {max(lags):.2f} s of {len(lags)}")

        assert standby.client().status()["state"] == "following"
        began = time.monotonic()
        learner.kill()
        client.observe(trips[-1:])
        print(f"takeover: {time.monotonic() - began:.1f} s from the kill to the next label learnt")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=100, help="kills; 0 for the timings alone")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        timings(Path(folder))
    if options.rounds:
        with tempfile.TemporaryDirectory() as folder:
            kills(Path(folder), options.rounds, options.seed)


if __name__ == "__main__":
    main()
