"""What a challenger costs the model that it follows, and whether a twin is level with it.

    python benchmarks/challenger.py [TRIPS]

One client predicts and labels the simulated city's trips, with each label 50 trips late.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from modeshift.datasets.city import simulate_city

from support.environment import eventually
from support.services import Service
from support.trips import bodies, unlabelled

DELAY = 50


def run(config, trips):
    """Each prediction's milliseconds, and the comparisons at the end."""
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder), config=config) as service:
        client, took = service.client(), []
        for number, trip in enumerate(trips):
            began = time.perf_counter()
            client.predict(**unlabelled(trip))
            took.append(1000 * (time.perf_counter() - began))
            if number >= DELAY:
                client.label(trips[number - DELAY]["trip_id"], trips[number - DELAY]["mode"])
        last = len(trips) - DELAY
        eventually(
            lambda: all(c["position"] == last for c in client.status().get("comparisons", []))
        )
        comparisons = client.status().get("comparisons")
        service.stop()
        return took, comparisons


def main():
    trips = bodies(simulate_city(int(sys.argv[1]) if len(sys.argv) > 1 else 2000))
    alone, _ = run({}, trips)
    followed, (comparison,) = run({"models": {"twin": {"follows": "default"}}}, trips)
    for share in (50, 99):
        without, beside = np.percentile(alone, share), np.percentile(followed, share)
        print(f"/predict, {share}th percentile: {without:.1f} ms alone, x{beside / without:.2f}")
    print(f"{comparison['trips']} trips compared, {comparison['trips_left_out']} left out")
    for name, score in comparison["scores"].items():
        print(f"{name}: {score['difference']:+.5f} ({score['low']:+.5f} to {score['high']:+.5f})")


if __name__ == "__main__":
    main()
