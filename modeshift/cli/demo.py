"""`modeshift demo`: the real service on a simulated city."""

import json
import signal
import sys
from argparse import Namespace
from contextlib import suppress

from modeshift.cli.scores import print_scores
from modeshift.cli.terminal import progress_bar
from modeshift.cli.throwaway import throwaway_service
from modeshift.client import Client
from modeshift.config.loading import load_config
from modeshift.datasets.city import Change, simulate_city
from modeshift.evaluation.prequential import score
from modeshift.evaluation.streams import HttpStream

TRIPS = 25_000
FARE_RISE, NEW_HABITS = Change(10_000, "fares"), Change(17_500, "habits")


def demo(options: Namespace) -> None:
    config = load_config(service={"port": options.port})
    print(
        f"A simulated city of {TRIPS:,} trips. Fares rise at trip {FARE_RISE.at:,}, and habits "
        f"change at trip {NEW_HABITS.at:,}.",
        flush=True,
    )
    with throwaway_service(config, config.service.port) as url, Client(url) as client:
        print(f"The service and its dashboard are at {url}\n", flush=True)
        trips = simulate_city(TRIPS, changes=[FARE_RISE, NEW_HABITS])
        with progress_bar("trips", TRIPS) as step:
            result = score(HttpStream(client, "city"), trips, watchers=[step])
        print_scores(result)
        if sys.stdout.isatty():
            body = json.dumps({"features": next(simulate_city(1)).features})
            print(f"\nStill serving at {url} until Ctrl-C. Try:\n")
            print(f"curl {url}/predict -H 'Content-Type: application/json' -d '{body}'")
            with suppress(KeyboardInterrupt):
                signal.pause()
