"""The service's intervals when only some travellers label: their coverage and their width.

A model that saw only other travellers stands in for the engine, so that many draws are quick.
"""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from copy import deepcopy
from datetime import UTC, datetime

import numpy as np
from surveys import survey_path

from ensemble.labels.counting import Counting
from ensemble.labels.share_query import SharesQuery
from ensemble.labels.share_sums import Changes, InMemorySums
from ensemble.labels.shares import estimate_shares
from modeshift.analyses.expectations import Expectations
from modeshift.analyses.trips import Trips
from modeshift.cli.options import configure
from modeshift.cli.shared_arguments import column_options, config_option
from modeshift.cli.terminal import print_table

_GEOLIFE = (
    "--target mode --traveller traveller --time start --ignore minutes,path_km "
    "--start-place origin_lat,origin_lon --end-place destination_lat,destination_lon"
)
_RAREST = 0.02


def recorded(trips: Trips, random: np.random.Generator) -> tuple[InMemorySums, list[Changes]]:
    """All predictions, and the labels that each traveller would give: half to all of theirs."""
    expected = Expectations(trips).of_modes(np.arange(len(trips.all)))
    keenness = random.uniform(0.5, 1, trips.travellers.max() + 1)
    counting, now = Counting(trips.config.shares), datetime.now(UTC)
    predictions, labels = Changes(), defaultdict[int, Changes](Changes)
    for trip, traveller, said in zip(trips.all, trips.travellers, expected.tolist(), strict=True):
        name = str(traveller)
        counted = counting.count({"features": {}, "traveller": name}, None, name, now)
        counted["probabilities"] = dict(zip(trips.modes, said, strict=True))
        predictions.prediction(counted)
        if random.random() < keenness[traveller]:
            labels[traveller].label(counted, trip.mode, 1)
    sums = InMemorySums()
    sums.add(predictions)
    return sums, list(labels.values())


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", help="a survey with every mode; default: GeoLife")
    parser.add_argument("--labelling", type=float, default=0.3, help="the share of travellers")
    parser.add_argument("--draws", type=int, default=200)
    config_option(parser)
    column_options(parser)
    options = parser.parse_args(arguments)
    if not options.file:
        options = parser.parse_args(_GEOLIFE.split(), options)
    trips = Trips(options.file or survey_path("geolife.csv.gz"), configure(options), (), "trips")
    true = dict(zip(trips.modes, np.bincount(trips.labels) / len(trips.all), strict=True))
    predictions, labels = recorded(trips, random := np.random.default_rng(0))
    outcomes = defaultdict(list)
    for _ in range(options.draws):
        sums = deepcopy(predictions)
        for traveller in np.flatnonzero(random.random(len(labels)) < options.labelling):
            sums.add(labels[traveller])
        for mode, its in estimate_shares(sums, trips.modes, SharesQuery())["shares"].items():
            if true[mode] > _RAREST:
                outcome = its["low"] <= true[mode] <= its["high"], its["high"] - its["low"]
                outcomes[mode].append(outcome)
    outcomes["all"] = [outcome for its in outcomes.values() for outcome in its]
    rows = [[mode, *np.mean(its, axis=0).tolist()] for mode, its in outcomes.items()]
    print_table(["mode", "covered", "mean width"], rows)


if __name__ == "__main__":
    main()
