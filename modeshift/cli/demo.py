"""`modeshift demo`: the real service on a simulated city."""

import json
import signal
import sys
from argparse import Namespace
from collections import deque
from contextlib import suppress
from functools import partial
from importlib import import_module

from modeshift.cli.throwaway import throwaway_service
from modeshift.client import Client
from modeshift.config.loading import load_config
from modeshift.datasets.city import Change
from modeshift.datasets.residents import request_for, simulate_residents
from modeshift.survey.trip import SurveyTrip

TRIPS = 10_000
# A paced stream goes in small batches, so the progress bar moves soon and Ctrl-C is answered soon.
_RATE = 1_000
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
    # The scoring takes as long to import as the service takes to start, so they overlap.
    load_scoring = partial(import_module, "modeshift.cli.scores")
    with throwaway_service(config, config.service.port, load_scoring) as url:
        print(f"The service and its dashboard are at {url}\n", flush=True)
        last_trip = _replay(url)
        if sys.stdout.isatty():
            body = json.dumps(request_for(last_trip))
            print(f"\nStill serving at {url} until Ctrl-C. Try:\n")
            explained = f"'{url}/predict?explain=true'"
            print(f"curl {explained} -H 'Content-Type: application/json' -d '{body}'")
            with suppress(KeyboardInterrupt):
                signal.pause()


def _replay(url: str) -> SurveyTrip:
    """Sends the trips as they are simulated, and prints the scores. Returns the last trip."""
    from modeshift.cli.scores import print_scores
    from modeshift.cli.terminal import progress_bar
    from modeshift.evaluation.http_stream import HttpStream
    from modeshift.evaluation.prequential import score
    from modeshift.evaluation.streams import Outcome

    trips = simulate_residents(TRIPS, changes=list(STORY))
    latest: deque[Outcome] = deque(maxlen=1)
    with Client(url) as client, progress_bar("trips", TRIPS) as step:
        result = score(
            HttpStream(client, "city", rate=_RATE), trips, watchers=[step, latest.append]
        )
    print_scores(result)
    return latest[0][0]
