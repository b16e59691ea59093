"""What a model gains on its first trips by starting from another model's exported labels."""

import argparse
from collections.abc import Sequence

import numpy as np
from sklearn.metrics import accuracy_score, f1_score
from surveys import EXAMPLES, survey_path

from ensemble.model.spec import ModelSpec
from modeshift.cli.terminal import print_table
from modeshift.config.loading import load_config
from modeshift.evaluation.streams import OfflineStream
from modeshift.reading import read_survey
from modeshift.survey.table import open_table
from modeshift.survey.trip import SurveyTrip


def predictions(
    spec: ModelSpec, imported: Sequence[SurveyTrip], trips: Sequence[SurveyTrip]
) -> list[str]:
    """An import is learnt again in order, so it is the same as a stream that begins with it."""
    outcomes = OfflineStream(spec, None).run([*imported, *trips], 0)
    return [ballot.mode or "" for _, ballot in outcomes][len(imported) :]


def compare(source_trips: int, target_trips: int) -> None:
    path, config = survey_path("london.csv.gz"), load_config(EXAMPLES / "london.toml")
    year = open_table(path).frame(["survey_year"])["survey_year"].to_dict()
    trips = list(read_survey(path, config))
    source = [trip for trip in trips if year[trip.row] == 1][-source_trips:]
    target = [trip for trip in trips if year[trip.row] == 3][:target_trips]
    actual = [trip.mode for trip in target]
    starts = [predictions(config.spec(), imported, target) for imported in ([], source)]

    rows = []
    for end in np.unique(np.ceil(len(target) * np.array([0.125, 0.25, 0.5, 1])).astype(int)):
        seen, modes = actual[:end], sorted(set(actual[:end]))
        accuracy = [accuracy_score(seen, said[:end]) for said in starts]
        f1 = [f1_score(seen, said[:end], labels=modes, average="macro") for said in starts]
        rows.append([int(end), *accuracy, *f1])
    print_table(["first trips", "accuracy, cold", "warm", "macro F1, cold", "warm"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", type=int, default=6000, help="the last trips of year 1")
    parser.add_argument("--target", type=int, default=2000, help="the first trips of year 3")
    options = parser.parse_args()
    compare(options.source, options.target)
