"""False alarms and found fare rises on London, beside the paper's tests (docs/monitoring.md)."""

import argparse
from collections import defaultdict

import numpy as np
from surveys import EXAMPLES, survey_path

from drift.strategies import STRATEGIES
from ensemble.members.retraining.tasks import DriftCheck
from ensemble.monitoring.alarms import AlarmCheck
from ensemble.monitoring.labelled import at_half_level
from ensemble.trips.schema import Schema
from modeshift import read_survey
from modeshift.config.loading import load_config


def measure(shuffles: int, *, with_paper: bool = True) -> dict[str, float]:
    """Whole households are shuffled, so nothing drifts; then each window's fares rise in turn."""
    config = load_config(EXAMPLES / "london.toml")
    schema, households = Schema(config.schema_), defaultdict(list)
    trips = sorted(read_survey(survey_path("london.csv.gz"), config), key=lambda trip: trip.row)
    for index, trip in enumerate(trips):
        if schema.encode(trip.features)[1]:
            schema.grow(trip.features)
        households[str(trip.traveller_id).split("/")[0]].append(index)
    values = np.array([schema.encode(trip.features)[0] for trip in trips], dtype=np.float32)
    labels = np.array([schema.add_mode(trip.mode) for trip in trips], dtype=np.int16)

    window, fare = config.alarms.window, schema.columns.index("cost_transit")
    alarm = AlarmCheck.of(schema, at_half_level(config.alarms), 0, 2 * window)
    paper = DriftCheck(
        0, 2 * window, schema.layout, ("feature", "target"), STRATEGIES["S4"].threshold
    )
    outcomes = []
    for seed in range(shuffles):
        groups = list(households.values())
        shuffled = np.random.default_rng(seed).permutation(len(groups))
        order = np.concatenate([groups[group] for group in shuffled])
        for start in range(0, len(order) - 2 * window + 1, window):
            rows = order[start : start + 2 * window]
            calm, raised = values[rows], values[rows]
            raised[window:, fare] *= 1.25
            named = [moved["column"] for moved in alarm.run(raised, labels[rows])]
            by_paper = with_paper and bool(paper.run(calm, labels[rows], np.ones(len(rows))))
            outcomes.append(
                (bool(alarm.run(calm, labels[rows])), "cost_transit" in named, by_paper)
            )
    shares = np.mean(outcomes, axis=0).tolist()
    names = ("false alarms", "fare rises named", "false detections by S4")
    return {"windows": len(outcomes), **dict(zip(names, shares, strict=True))}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shuffles", type=int, default=10)
    for name, figure in measure(parser.parse_args().shuffles).items():
        print(f"{name}: {figure:.3g}")
