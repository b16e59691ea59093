"""The figures of docs/operations.md: kills in a stream, a standby's takeover, a replica's lag.

It needs redis-server and the `dev` extra, and exits with an error if a label is lost.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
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
from support.upgrade_rig import upgrade_with_kills

HEAD_START, STREAMED, BATCH, BATCHES_A_SECOND = 5000, 4000, 20, 10
KILLS_A_TRIAL = 12


def kills(rounds: int, seed: int) -> None:
    """In trials that each start afresh, since a rebuild takes as long as the log is."""
    killed: Counter[tuple[str, str]] = Counter()
    labels = 0
    for trial, done in enumerate(range(0, rounds, KILLS_A_TRIAL)):
        count = min(KILLS_A_TRIAL, rounds - done)
        with tempfile.TemporaryDirectory() as folder:
            if trial % 4:
                its_kills, its_labels = upgrade_with_kills(Path(folder), count, seed + trial)
            else:
                its_kills, status = replay_with_kills(Path(folder), count, seed + trial)
                its_labels = status["labels_seen"]
        killed, labels = killed + its_kills, labels + its_labels
        print(f"{killed.total()} kills, {labels} labels", file=sys.stderr)
    for (victim, moment), times in sorted(killed.items()):
        print(f"killed the {victim} {moment}: {times}")
    print(f"{labels} labels, each learnt once; predictions equal an undisturbed model's")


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
    parser.add_argument("--rounds", type=int, default=300, help="kills; 0 for the timings instead")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.rounds:
        kills(options.rounds, options.seed)
    else:
        with tempfile.TemporaryDirectory() as folder:
            timings(Path(folder))


if __name__ == "__main__":
    main()
