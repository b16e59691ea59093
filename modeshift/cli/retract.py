"""`modeshift retract`."""

import sys
from argparse import Namespace
from concurrent.futures import Future, wait
from threading import Thread
from typing import Any

from ensemble.errors import ConfigError, ModeshiftError
from modeshift.cli.terminal import progress_bar, warn
from modeshift.client import Client
from modeshift.wording import counted

_POLL_SECONDS = 0.5
# Each try waits `wait_seconds` for the rebuild, so by default these last about an hour.
_WAITING_RETRIES = 12
_TRIMMED = (
    "The log has been trimmed, so the model would be rebuilt from the entries that remain. It "
    "would also forget every older label, good or bad, and those are not counted here."
)


def retract(options: Namespace) -> None:
    labels = _selection(options)
    with Client(options.url, model=options.model, retries=3) as client:
        dry_run = client.retract(**labels, dry_run=True)
        if not dry_run["retracted"]:
            trimmed = "" if dry_run["exact"] else " Its oldest entries have been trimmed."
            print(f"No label in the log matches, so nothing was changed.{trimmed}")
            return
        model = client.status()["model"]
        print(
            f"This would take back {counted(dry_run['retracted'], 'label')} from model {model!r}."
        )
        print(
            "The model would be rebuilt as if it had only ever been given the others."
            if dry_run["exact"]
            else _TRIMMED
        )
        if options.dry_run or not (options.yes or _is_confirmed()):
            print("Nothing was changed.")
            return
        retracted = client.retract(**labels, withdraw=options.withdraw)["retracted"]
    taken = counted(retracted, "label")
    print(f"Took back {taken}. The service answers while it rebuilds.", flush=True)
    try:
        with Client(options.url, model=options.model, retries=_WAITING_RETRIES) as client:
            _follow_rebuild(client)
    except (KeyboardInterrupt, ModeshiftError):
        warn("the retraction stands; /status shows how far the rebuild is")
        raise
    print("The rebuilt model is in use.")


def _selection(options: Namespace) -> dict[str, Any]:
    first, last = options.first, options.last
    has_range = first is not None or last is not None
    if bool(options.trip_ids) + (options.source is not None) + has_range != 1:
        raise ConfigError("give one of: trip ids, --source, or --first and --last")
    if has_range and (first is None or last is None or first > last):
        raise ConfigError("a range needs both --first and --last, and --first may not be larger")
    ids = options.trip_ids or None
    return {"trip_ids": ids, "source": options.source, "first": first, "last": last}


def _is_confirmed() -> bool:
    sys.stdout.flush()
    if not (sys.stdin and sys.stdin.isatty()):
        raise ConfigError("nothing was changed, since there is no terminal to ask; add --yes")
    print("This cannot be undone. Go on? [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def _follow_rebuild(client: Client) -> None:
    """`/status` cannot say when it is done, since it also shows the rebuilds of later erasures."""
    rebuilt: Future[object] = Future()

    def until_rebuilt() -> None:
        try:
            rebuilt.set_result(client.retract(trip_ids=[], wait=True))
        except Exception as error:
            rebuilt.set_exception(error)

    Thread(target=until_rebuilt, daemon=True).start()  # A daemon, so that Ctrl-C need not wait.
    total, shown = client.status()["log_position"], 0
    with progress_bar("rebuild", total) as step:
        while not wait([rebuilt], _POLL_SECONDS).done:
            rebuild = client.status()["rebuild"]
            while rebuild and shown < min(rebuild["position"], total):
                step(None)
                shown += 1
    rebuilt.result()
