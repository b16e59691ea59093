"""Mode shares on London from a part of the labels: the intervals' coverage and width."""

import argparse
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice
from math import sqrt
from statistics import NormalDist, mean

from surveys import EXAMPLES, survey_path

from ensemble.labels.asking import Asking
from ensemble.labels.share_query import SharesQuery
from ensemble.labels.share_sums import Changes, Counted, InMemorySums
from ensemble.labels.shares import estimate_shares
from modeshift.cli.terminal import print_table
from modeshift.config.loading import Config, load_config
from modeshift.evaluation.prequential import run_id_of, score
from modeshift.evaluation.result import Evaluation
from modeshift.evaluation.streams import OfflineStream, Outcome
from modeshift.reading import read_survey
from modeshift.survey.trip import SurveyTrip

Recording = list[tuple[str, dict[str, float]]]
"""Each trip's mode, and the probabilities that it was given."""

_Z = NormalDist().inv_cdf(0.975)


class AtRandom(Asking):
    """It never learns what doubt is usual, so every trip keeps the same chance."""

    def learn(self, probabilities: Mapping[str, float], weight: float) -> None:
        pass


def run(
    config: Config, trips: Sequence[SurveyTrip], run_id: str, asking: Asking
) -> tuple[Evaluation, Recording, Counter[str]]:
    """The real engine. Also returns the labels that it was given."""
    stream = OfflineStream(config.spec(), None, run_id)
    stream._engine.asking = asking
    recording: Recording = []
    given: Counter[str] = Counter()

    def record(outcome: Outcome) -> None:
        trip, ballot = outcome
        recording.append((trip.mode, ballot.probabilities))
        given[trip.mode] += stream.was_asked

    return score(stream, trips, watchers=[record], schema=config.schema_), recording, given


def widths_from_labels_alone(given: Counter[str], trips: int) -> dict[str, float]:
    """Of a simple random sample, with the finite-population factor."""
    n = given.total()
    return {
        mode: 2 * _Z * sqrt(count / n * (1 - count / n) / (n - 1) * (1 - n / trips))
        for mode, count in given.items()
    }


def asked_again(recording: Recording, seed: int, share: float) -> Changes:
    """The labels that another seed asks for, if the engine answers as recorded."""
    asking, changes = Asking(seed), Changes()
    for row, (mode, probabilities) in enumerate(recording):
        request = asking.request(str(row), probabilities, share)
        if request.asked:
            counted: Counted = {
                "day": "",
                "groups": {},
                "in_digits": True,
                "probabilities": probabilities,
            }
            changes.label(counted, mode, request.weight)
            asking.learn(probabilities, request.weight)
    return changes


def coverage(recording: Recording, seeds: int, share: float) -> None:
    true = Counter(mode for mode, _ in recording)
    predictions, covered = Changes(), Counter[str]()
    for _, probabilities in recording:
        predictions.prediction(
            {"day": "", "groups": {}, "in_digits": True, "probabilities": probabilities}
        )
    for seed in range(seeds):
        sums = InMemorySums()
        sums.add(predictions)
        sums.add(asked_again(recording, seed, share))
        for mode, its in estimate_shares(sums, true, SharesQuery())["shares"].items():
            covered[mode] += its["low"] <= true[mode] / len(recording) <= its["high"]
    rows = [[mode, 100 * covered[mode] / seeds] for mode in true]
    rows.append(["all", 100 * covered.total() / seeds / len(true)])
    print_table(["mode", f"covered, % of {seeds} seeds"], rows, digits=1)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ask-share", type=float, default=0.2)
    parser.add_argument("--runs", type=int, default=3, help="seeds for the real engine")
    parser.add_argument("--seeds", type=int, default=200, help="seeds for the coverage")
    parser.add_argument("--trips", type=int, help="stop after so many")
    options = parser.parse_args(arguments)
    london, labels = EXAMPLES / "london.toml", {"ask_share": options.ask_share}
    survey = read_survey(survey_path("london.csv.gz"), london)
    trips, run_id = list(islice(survey, options.trips)), run_id_of(survey)

    rows = []
    for seed in range(options.runs):
        config = load_config(london, ensemble={"seed": seed}, labels=labels)
        asked, recording, _ = run(config, trips, run_id, Asking(seed))
        random, _, given = run(config, trips, run_id, AtRandom(seed))
        alone = widths_from_labels_alone(given, len(trips))
        narrower = {
            mode: 100 * (1 - (its["high"] - its["low"]) / alone[mode])
            for mode, its in sorted(asked["shares"].items())
        }
        f1 = [100 * result["macro_f1"] for result in (asked, random)]
        counts = [asked["labelled"], random["labelled"]]
        rows.append([str(seed), *counts, *f1, mean(narrower.values()), *narrower.values()])
    rows.append(["mean", *map(mean, list(zip(*rows, strict=True))[1:])])
    header = ["seed", "labels", "at random", "macro F1, %", "at random", "narrower, %"]
    print_table([*header, *narrower], rows, digits=2)
    coverage(recording, options.seeds, options.ask_share)


if __name__ == "__main__":
    main()
