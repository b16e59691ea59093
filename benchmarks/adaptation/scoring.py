"""Running a method over streams, and scoring it against their true probabilities."""

import pickle
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adaptation.bases import Array
from adaptation.streams import Stream
from ensemble.model.spec import ModelSpec
from modeshift.datasets.city import MODES
from modeshift.evaluation.streams import OfflineStream

# Trees and forests give probabilities of zero, and one of those would decide a whole mean.
FLOOR = 0.001
# A mode counts as predicted, or as dropped, by this many of the latest trips that it suits best.
RECENT = 20


@dataclass(frozen=True)
class Result:
    """One method on one stream, from the change on."""

    regret: list[float]
    labels_to_follow: int | None
    detections: int | None = None
    """None for a method with no batch members."""
    seconds: float | None = None


def regret(truth: Array, predicted: Array) -> Array:
    """Each trip's expected log loss, less that of the true probabilities. Both are clipped."""

    def logs(probabilities: Array) -> Array:
        clipped = probabilities.clip(FLOOR)
        return np.log(clipped / clipped.sum(axis=1, keepdims=True))

    return (truth * (logs(truth) - logs(predicted))).sum(axis=1)


def labels_to_follow(change: str, stream: Stream, picks: Sequence[str | None]) -> int | None:
    """The labels until a new mode is predicted or a closed one is not. None if that never is.

    Of the latest `RECENT` trips on which the mode is the likeliest (or was, until it closed), half
    must be given the new mode, and at most a tenth the closed one.
    """
    if change == "new-mode":
        mode, truth, least, most = "scooter", stream.truth, RECENT / 2, RECENT
    elif change == "closed-line":
        mode, truth, least, most = "transit", stream.old_truth, 0, RECENT / 10
    else:
        return None
    suited = np.flatnonzero(truth.argmax(axis=1) == MODES.index(mode)).tolist()
    for end in range(RECENT, len(suited) + 1):
        if least <= sum(picks[trip] == mode for trip in suited[end - RECENT : end]) <= most:
            return int(suited[end - 1])
    return None


def score_probabilities(change: str, stream: Stream, predicted: Array) -> Result:
    """For a yardstick that learns nothing, such as the true probabilities."""
    picks = [MODES[mode] for mode in predicted.argmax(axis=1)]
    return Result(regret(stream.truth, predicted).tolist(), labels_to_follow(change, stream, picks))


def run_method(spec: ModelSpec, streams: Mapping[str, Stream]) -> Iterator[tuple[str, Result]]:
    """The streams share their trips before the change, so those are learnt only once."""
    trained = OfflineStream(spec, None)
    for _ in trained.run(next(iter(streams.values())).before, 0):
        pass
    snapshot, detected_before = pickle.dumps(trained), trained.status()["drift_detections"]
    for change, stream in streams.items():
        model, began = pickle.loads(snapshot), time.process_time()
        ballots = [ballot for _, ballot in model.run(stream.after, 0)]
        seconds, status = time.process_time() - began, model.status()
        for member in status["members"]:
            if member["failures"]:
                raise RuntimeError(f"{member['name']} failed on {change}: {member['last_failure']}")
        predicted = [[ballot.probabilities.get(mode, 0.0) for mode in MODES] for ballot in ballots]
        has_tests = any(member["kind"] == "batch" for member in status["members"])
        result = Result(
            regret(stream.truth, np.array(predicted)).tolist(),
            labels_to_follow(change, stream, [ballot.mode for ballot in ballots]),
            status["drift_detections"] - detected_before if has_tests else None,
            seconds,
        )
        yield change, result
