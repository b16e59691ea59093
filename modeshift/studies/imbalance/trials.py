"""One learner under each remedy, and its picks under each decision rule."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensemble.errors import ConfigError, describe
from ensemble.learners.remedies.groups import Grouping
from ensemble.learners.remedies.settings import RemedySettings
from ensemble.members.retraining.fitted import FittedModel
from ensemble.members.settings import EnsembleSettings, MemberSettings
from ensemble.scores.imbalance import imbalance
from ensemble.scores.scores import Scores
from ensemble.trips.rows import Probabilities
from ensemble.trips.training_set import TrainingSet
from ensemble.voting.objectives import OBJECTIVES, DecisionRule

Plain = dict[str, Any]

RATIOS, NEIGHBOURS = (0.3, 0.5, 1.0), (2, 3, 5)
RAW = "raw"
"""In place of an objective: the likeliest mode before recalibration, as in the thesis."""


def remedies_to_try(learner: str, group: str | None) -> list[RemedySettings | None]:
    remedies = [
        *(RemedySettings(method=m, ratio=r) for m in ("class-weights", "smotenc") for r in RATIOS),
        *(
            RemedySettings(method=m, k=k)
            for m in ("undersampling", "separation")
            for k in NEIGHBOURS
        ),
        *([RemedySettings(method="group-oversampling", group=group)] if group else []),
    ]
    return [None, *(remedy for remedy in remedies if not remedy.objection(learner))]


class Judge:
    """Scores picks on one part of the held-out trips."""

    def __init__(
        self, trips: TrainingSet, judged: list[str], threshold: float, grouping: Grouping
    ) -> None:
        """`judged` are the modes with enough trips, from the majority down to the minority."""
        self.trips = trips
        self._judged = judged
        self._threshold = threshold
        self._groups = grouping(trips.values)
        self._group_names = grouping.names

    def rulings(self, model: FittedModel, *, with_raw: bool) -> Iterator[tuple[str, Plain]]:
        raw, calibrated = (
            np.pad(table, ((0, 0), (0, len(self.trips.modes) - table.shape[1])))
            for table in model.raw_and_calibrated(self.trips.values)
        )
        if with_raw:
            yield RAW, self._figures(raw.argmax(axis=1), raw)
        for objective, rule in OBJECTIVES.items():
            picks = self._picks(rule(self._threshold), calibrated)
            yield objective, self._figures(picks, calibrated)

    def _picks(self, rule: DecisionRule, table: Probabilities) -> NDArray[np.intp]:
        """As in the service: the rule answers each trip, and only then is told its mode."""
        picks = []
        for row, actual in zip(table, self.trips.labels.tolist(), strict=True):
            picks.append(int(rule.gains(row, row).argmax()))
            rule.learn(actual, picks[-1], row.tolist())
        return np.array(picks)

    def _figures(self, picks: NDArray[np.intp], table: Probabilities) -> Plain:
        modes, labels = self.trips.modes, self.trips.labels
        confusion = np.zeros((len(modes), len(modes)), int)
        np.add.at(confusion, (labels, picks), 1)
        summary = Scores(
            confusion={
                mode: dict(zip(modes, row, strict=True))
                for mode, row in zip(modes, confusion.tolist(), strict=True)
                if any(row)
            },
            expected=dict(zip(modes, table.sum(axis=0).tolist(), strict=True)),
        ).summary()
        overall = imbalance(summary["per_mode"], self._threshold)
        majority, *others = (summary["per_mode"][mode]["recall"] for mode in self._judged)
        return {
            **{name: summary[name] for name in ("accuracy", "macro_f1")},
            **{name: overall[name] for name in ("balanced_accuracy", "worst_gap", "share_error")},
            "gap": abs(majority - others[-1]),
            "shortfall": max(majority - min(others), 0.0),
            "per_mode": summary["per_mode"],
            "recall_by_group": self._recall_by_group(picks),
        }

    def _recall_by_group(self, picks: NDArray[np.intp]) -> list[Plain]:
        is_minority = self.trips.labels == self.trips.modes.index(self._judged[-1])
        groups, hits = self._groups[is_minority], (picks == self.trips.labels)[is_minority]
        return [
            {
                "group": self._group_names[group],
                "trips": int((groups == group).sum()),
                "recall": float(hits[groups == group].mean()),
            }
            for group in (np.unique(groups) if len(self._group_names) > 1 else ())
        ]


def trials_of(
    remedy: RemedySettings | None,
    member: MemberSettings,
    ensemble: EnsembleSettings,
    train: TrainingSet,
    judges: tuple[Judge, Judge],
) -> list[Plain]:
    """One for each objective, and for the raw pick. Only `train` meets the remedy."""
    try:
        model = FittedModel(member.model_copy(update={"remedy": remedy}), train, ensemble.seed)
    except Exception as error:  # Each library has its own for a wrong option.
        raise ConfigError(
            f"member {member.name!r} could not be fitted ({describe(error)}); check its options"
        ) from error
    choice, test = (dict(judge.rulings(model, with_raw=bool(remedy))) for judge in judges)
    return [
        {
            "remedy": remedy and remedy.model_dump(include={"method", *remedy.used_keys}),
            "objective": objective,
            **test[objective],
            "choice": {name: choice[objective][name] for name in ("accuracy", "shortfall")},
        }
        for objective in test
    ]
