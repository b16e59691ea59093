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
from modeshift.datasets.city import Change
from modeshift.datasets.residents import request_for, simulate_residents
from modeshift.evaluation.http_stream import HttpStream
from modeshift.evaluation.prequential import score

TRIPS = 10_000
STORY = {
    Change(2_500, "fares"): "fares rise",
    Change(5_000, "young-drivers"): "people under 35 stop driving short trips",
    Change(7_500, "habits"): "everyone's habits change",
    Change(9_000, "new-mode"): "shared scooters arrive",
}


def demo(options: Namespace) -> None:
    config = load_config(service={"port": options.port})
    print(f"A simulated city, whose residents report {TRIPS:,} trips over some months.")
    for change, what in STORY.items():
        print(f"At trip {change.at:,}, {what}.", flush=True)
    with throwaway_service(config, config.service.port) as url, Client(url) as client:
        print(f"The service and its dashboard are at {url}\n", flush=True)
        trips = list(simulate_residents(TRIPS, changes=list(STORY)))
        with progress_bar("trips", TRIPS) as step:
            result = score(HttpStream(client, "city"), trips, watchers=[step])
        print_scores(result)
        if sys.stdout.isatty():
            body = json.dumps(request_for(trips[-1]))
            print(f"\nStill serving at {url} until Ctrl-C. Try:\n")
            explained = f"'{url}/predict?explain=true'"
            print(f"curl {explained} -H 'Content-Type: application/json' -d '{body}'")
            with suppress(KeyboardInterrupt):
                signal.pause()
