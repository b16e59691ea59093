"""The figures of an upgrade: another version fills a store with NTS, and this one opens it.

A client predicts and labels NTS's last trips throughout. The other version, left undisturbed on
a copy of the store, gets the same trips.
"""

import argparse
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from surveys import survey_path

from modeshift import Client, ServiceError, SurveyTrip, read_survey

HERE = Path(__file__).parent.parent
BATCH = 1000


@contextmanager
def serving(source: Path, store: Path) -> Iterator[Client]:
    """Returns at once, before the service is ready."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "modeshift", "serve", f"--port={port}", f"--data-dir={store}"]
    environment = {**os.environ, "PYTHONPATH": str(source)}
    with subprocess.Popen(command, cwd=source, env=environment) as process:
        try:
            with Client(f"http://127.0.0.1:{port}", retries=15) as client:
                yield client
        finally:
            process.terminate()


def fill(source: Path, store: Path, trips: Sequence[SurveyTrip]) -> None:
    with serving(source, store) as client:
        for at in range(0, len(trips), BATCH):
            client.observe({"features": t.features, "mode": t.mode} for t in trips[at : at + BATCH])


def accuracy(client: Client, trips: Sequence[SurveyTrip], labels_before: int) -> float:
    hits = 0
    for count, trip in enumerate(trips):
        prediction = client.predict(trip.features)
        if prediction.labels_seen != labels_before + count:
            sys.exit(f"a model that had seen {prediction.labels_seen} labels answered")
        client.label(prediction.trip_id, trip.mode, wait=True)
        hits += prediction.mode == trip.mode
    return hits / len(trips)


def seconds_until(client: Client, field: str, wanted: bool, began: float) -> float:
    with Client(client._url, retries=0) as probe:
        while True:
            try:
                if dict(probe.status())[field] == wanted:
                    return time.monotonic() - began
            except ServiceError:
                pass
            time.sleep(0.25)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("against", type=Path, help="a checkout of the other version")
    parser.add_argument("--store", type=Path, help="a data folder to fill once, and use again")
    parser.add_argument("--trips", type=int, default=2000, help="those that come after")
    parser.add_argument("--to-the-end", action="store_true", help="wait for the exact rebuild")
    options = parser.parse_args()
    trips = list(read_survey(survey_path("paper-nts.parquet"), target="target"))
    earlier, later = trips[: -options.trips], trips[-options.trips :]
    with tempfile.TemporaryDirectory() as folder:
        other, store = options.against.resolve(), (options.store or Path(folder, "full")).resolve()
        if not store.exists():
            fill(other, store, earlier)
        copies = [shutil.copytree(store, Path(folder, name), symlinks=True) for name in "ab"]
        began = time.monotonic()
        with serving(HERE, copies[0]) as client, ThreadPoolExecutor(1) as thread:
            scoring = thread.submit(accuracy, client, later, len(earlier))
            print(f"ready after {seconds_until(client, 'ready', True, began):.1f} s")
            print(f"accuracy after the upgrade: {scoring.result():.4f}")
            if options.to_the_end:
                print(f"rebuilt after {seconds_until(client, 'interim', False, began):.0f} s")
            status = client.status()
            print(f"labels: {status['labels_seen']} learnt of {len(trips)} sent", flush=True)
        with serving(other, copies[1]) as client:
            print(f"accuracy undisturbed: {accuracy(client, later, len(earlier)):.4f}")
    if not status["labels_seen"] == status["labels_accepted"] == len(trips):
        sys.exit("labels were lost or doubled")


if __name__ == "__main__":
    main()
