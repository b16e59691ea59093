"""A member's votes over a whole survey, recorded once and combined many times.

No member depends on another or on the combiner. The paper's 38 methods have 38 distinct members
between them but 72 seats, and the costliest members sit in six methods each.
"""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from drift.columns import load_evidently
from ensemble.history.settings import TravellerSettings
from ensemble.members.base import Vote
from ensemble.members.settings import EnsembleSettings, MemberSettings
from ensemble.members.votes import VOTE_DECIMALS
from ensemble.model.engine import Engine
from ensemble.model.spec import ModelSpec
from ensemble.scores.results import MemberState
from ensemble.trips.pooling import ModeSlots
from ensemble.trips.rows import Row
from ensemble.trips.settings import SchemaSettings
from modeshift.config.loading import Config
from modeshift.evaluation.streams import OfflineStream
from modeshift.reading import read_survey

_SCALE = 10**VOTE_DECIMALS
_EVIDENTLY_TESTS = {"feature", "target", "concept"}


@dataclass(frozen=True)
class Recording:
    votes: NDArray[np.int32]
    """By voter, trip and mode. In millionths, which is exact, since the engine rounds to them."""
    labels: NDArray[np.int16]
    outcome: dict[str, Any]
    """The member's result as an ensemble of its own."""

    def save(self, path: Path) -> None:
        draft = path.with_suffix(".part.npz")
        np.savez_compressed(
            draft, votes=self.votes, labels=self.labels, outcome=json.dumps(self.outcome)
        )
        draft.replace(path)

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path) as stored:
            return cls(stored["votes"], stored["labels"], json.loads(str(stored["outcome"])))


def solo(ensemble: EnsembleSettings, member: MemberSettings) -> EnsembleSettings:
    """The member on its own, under the ensemble's lag, cache and seed."""
    alone = {
        "members": (member,),
        "combiner": "switching",
        "objective": "accuracy",
        "habits": False,
    }
    return ensemble.model_copy(update=alone)


def record(path: str, config: Config, alone: EnsembleSettings, limit: int | None) -> Recording:
    survey = read_survey(path, config)
    trips = min(len(survey), limit or len(survey))
    votes = np.zeros((len(alone.members[0].voters), trips, len(survey.learnt_modes())))
    labels = np.zeros(trips, dtype=np.int16)
    places = ModeSlots(config.schema_)
    no_history = TravellerSettings(max_trips=0)  # As in the paper.
    stream = OfflineStream(ModelSpec(alone, config.schema_, travellers=no_history), None)
    if (strategy := alone.members[0].strategy) and set(strategy.tests) & _EVIDENTLY_TESTS:
        load_evidently()  # Or the first member to need it would be charged for the import.
    began = time.process_time()
    for place, (trip, ballot) in enumerate(stream.run(islice(survey, trips), 0)):
        votes[:, place, : len(ballot.modes)] = ballot.votes
        labels[place] = places.add(trip.mode)
    status = stream.status()
    outcome = {
        **_figures(status["scores"]),
        "drift_detections": status["drift_detections"],
        "replacements": status["replacements"],
        "seconds": time.process_time() - began,
    }
    return Recording(np.rint(votes * _SCALE).astype(np.int32), labels, outcome)


def combine(ensemble: EnsembleSettings, recordings: list[Recording]) -> dict[str, Any]:
    """The ensemble's result, from the real engine with recordings in its members' seats."""
    began = time.process_time()
    # The labels are pooled already. Declared, each keeps the place that its votes have.
    places = tuple(map(str, range(int(recordings[0].labels.max(initial=0)) + 1)))
    engine = Engine(
        ensemble.model_copy(update={"habits": False}),
        SchemaSettings(modes=places, max_modes=max(len(places), 2)),
    )
    voters = [votes for recording in recordings for votes in recording.votes]
    engine.members = [
        _Playback(name, votes / _SCALE, engine)
        for name, votes in zip(engine.names, voters, strict=True)
    ]
    (row,) = engine.prepare([{"features": {}}])
    for label in recordings[0].labels.tolist():
        engine.learn(row, str(label), engine.predict(row))
    totals = {
        name: sum(recording.outcome[name] for recording in recordings)
        for name in ("drift_detections", "replacements", "seconds")
    }
    totals["seconds"] += time.process_time() - began
    return {**_figures(engine.ledger.scores.summary()), **totals}


def _figures(scores: Mapping[str, Any]) -> dict[str, Any]:
    return {name: scores[name] for name in ("trips", "macro_f1", "accuracy", "kappa", "log_loss")}


class _Playback:
    def __init__(self, name: str, votes: NDArray[np.float64], engine: Engine) -> None:
        self.name = name
        self._votes = votes
        self._engine = engine

    def vote(self, row: Row) -> Vote:
        return self._votes[self._engine.ledger.labels, : len(self._engine.schema.modes)]

    def learn(self, row: Row, actual: int, pick: int) -> None:
        """It has learnt already."""

    def status(self) -> MemberState:
        learnt = self._engine.ledger.labels
        return {"kind": "online", "learner": "playback", "trained_on": learnt, "shadow": None}
