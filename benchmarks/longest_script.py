"""The longest that one call holds Redis up, during the largest requests that are allowed.

With `--against FOLDER`, a checkout of another version is measured in the same run.
"""

import argparse
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from modeshift.datasets.city import simulate_city

from support.redis_servers import redis_server
from support.services import Service
from support.trips import bodies, unlabelled

TRIPS = 10_000
CONFIG = {"preset": "paper-onb", "labels": {"shares_by": ["purpose"]}}


def longest_ms(checkout: Path) -> dict[str, float]:
    """From Redis's own slow log."""
    trips, longest = bodies(simulate_city(TRIPS)), {}
    others = [trip | {"trip_id": f"other-{trip['trip_id']}"} for trip in trips]
    requests = {
        "/observe": ("/observe", trips),
        "/observe again": ("/observe", trips),
        "/predict/batch": ("/predict/batch", list(map(unlabelled, others))),
        "/observe of predicted trips": ("/observe", others),
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        redis_server(Path(folder, "redis"), "--slowlog-log-slower-than", "500") as server,
        chdir(checkout),
        Service(
            Path(folder), "--redis", server.url, config=CONFIG, env={"PYTHONPATH": str(checkout)}
        ) as service,
    ):
        server.client.config_set("slowlog-max-len", 100_000)
        for name, (route, sent) in requests.items():
            server.client.slowlog_reset()
            service.http.post(route, json={"trips": sent}).raise_for_status()
            calls = server.client.slowlog_get(100_000)
            longest[name] = max(call["duration"] for call in calls) / 1000
    return longest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="a checkout of another version")
    options = parser.parse_args()
    ours = longest_ms(Path(__file__).resolve().parents[1])
    theirs = longest_ms(options.against.resolve()) if options.against else {}
    for name, ms in ours.items():
        print(f"{name}: {ms:.0f} ms" + (f", against {theirs[name]:.0f} ms" if theirs else ""))
    if theirs:
        print(f"ratio of the longest: {max(ours.values()) / max(theirs.values()):.3f}")


if __name__ == "__main__":
    main()
