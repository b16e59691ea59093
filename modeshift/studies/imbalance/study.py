"""The imbalance study: the eight steps of the thesis, on one survey."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from ensemble.errors import SurveyError
from ensemble.learners.remedies.groups import Grouping, group_column
from ensemble.members.settings import EnsembleSettings, MemberSettings
from ensemble.model.presets import preset
from ensemble.scores.imbalance import ENOUGH_TRIPS
from ensemble.trips.screening import strongest_columns
from ensemble.trips.training_set import TrainingSet
from modeshift.config.loading import Config
from modeshift.studies import Say
from modeshift.studies.holdout import SEED, Groups, Rows, as_arrays, group_rows
from modeshift.studies.imbalance.advice import as_configuration, best_trial
from modeshift.studies.imbalance.overlap import overlap, picture
from modeshift.studies.imbalance.trials import Judge, Plain, remedies_to_try, trials_of
from modeshift.survey.reader import Survey

# Boosting grows a tree for each mode, so a fit's time goes with trips times modes.
_TRAINING_CELLS, _FEWEST_TRAINING_TRIPS = 64_000, 6000
_MOST_HELD_OUT = 10_000
_FEWEST_TRIPS = 50
_MOST_GUESSED_GROUPS = 12


class ImbalanceStudy:
    def __init__(
        self,
        survey: Survey,
        config: Config,
        group: str | None,
        limit: int | None,
        say: Say,
    ) -> None:
        self._config = config
        self._ensemble = config.spec().ensemble
        self._member = _studied_member(self._ensemble)
        arrays = as_arrays(islice(survey, limit), survey.columns, config.schema_)
        if len(arrays.labels) < _FEWEST_TRIPS or len(arrays.modes) < 2:
            raise SurveyError(
                f"{survey.name}: this study needs {_FEWEST_TRIPS} trips and two modes, and has "
                f"{len(arrays.labels):,} and {len(arrays.modes)}; check --target and --limit"
            )
        self._groups = group_rows(arrays.traveller_ids, config.survey.traveller, say)
        # A remedy's own folds then keep households whole too.
        self._whole = arrays.training_set(self._groups.numbers.astype(np.int64) + 1)
        columns = self._whole.columns
        self._group = (
            columns[group_column(columns, group)].name if group else _guessed_group(self._whole)
        )
        self._group_is_guessed = not group
        self._parts = split_in_three(self._groups, len(arrays.modes))
        self._judged = _judged_modes(self._whole, self._parts)
        self.remedies = remedies_to_try(self._member.learner, self._group)

    def run(self, step: Callable[[object], None]) -> Plain:
        """`step` is called after each of `remedies`."""
        whole, threshold = self._whole, self._ensemble.gap_threshold
        train, choice, test = map(whole.rows, self._parts)
        grouping = Grouping(whole, self._group)
        chooser, tester = (
            Judge(part, self._judged, threshold, grouping) for part in (choice, test)
        )
        trials = []
        for remedy in self.remedies:
            trials += trials_of(remedy, self._member, self._ensemble, train, (chooser, tester))
            step(remedy)
        best = best_trial(trials, threshold)
        counts = {
            whole.modes[mode]: int(whole.counts[mode])
            for mode in np.argsort(-whole.counts, stable=True)
        }
        majority, minority = self._judged[0], self._judged[-1]
        return {
            "trips": len(whole.labels),
            "modes": counts,
            "ratio": max(counts.values()) / min(counts.values()),
            "majority": majority,
            "minority": minority,
            "judged_modes": self._judged,
            "gap_threshold": threshold,
            "member": self._member.name,
            "learner": self._member.learner,
            "split": {
                "unit": self._groups.unit,
                **dict(zip(("train", "choice", "test"), map(len, self._parts), strict=True)),
            },
            "group": self._group,
            "group_is_guessed": self._group_is_guessed and self._group is not None,
            "baseline": trials[0],
            "overlap": overlap(train),
            "tsne": picture(train),
            "trials": trials,
            "recommendation": {
                **best,
                "configuration": as_configuration(best, self._config, self._member),
            },
        }


def split_in_three(groups: Groups, modes: int) -> tuple[Rows, Rows, Rows]:
    """Trips to train on, to choose by and to report on: 3, 1 and 1 fifths, thinned if large."""
    folds = [split.test for split in groups.folds(5)]
    most = max(_TRAINING_CELLS // modes, _FEWEST_TRAINING_TRIPS)
    return (
        _thinned(np.sort(np.concatenate(folds[2:])), groups, most),
        _thinned(folds[0], groups, _MOST_HELD_OUT),
        _thinned(folds[1], groups, _MOST_HELD_OUT),
    )


def _thinned(rows: Rows, groups: Groups, most: int) -> Rows:
    """A seeded sample of whole groups, but for the last one drawn."""
    draws = np.random.default_rng(SEED + 1).permutation(groups.count)[groups.numbers[rows]]
    return np.sort(rows[np.argsort(draws, stable=True)[:most]])


def _judged_modes(whole: TrainingSet, parts: tuple[Rows, Rows, Rows]) -> list[str]:
    """Commonest first: those with enough trips in every part, and at least two."""
    fewest = np.min([whole.rows(rows).counts for rows in parts], axis=0)
    present = [mode for mode in np.argsort(-whole.counts, stable=True) if fewest[mode]]
    if len(present) < 2:
        raise SurveyError(
            "too few travellers took any mode but the commonest for some to be held out; "
            "give a larger survey, or raise --limit"
        )
    enough = [mode for mode in present if fewest[mode] >= ENOUGH_TRIPS]
    return [whole.modes[mode] for mode in (enough if len(enough) > 1 else present[:2])]


def _studied_member(ensemble: EnsembleSettings) -> MemberSettings:
    """The first batch member, or the default preset's where all learn online."""
    members = (*ensemble.members, *preset("default").members)
    return next(member for member in members if member.strategy)


def _guessed_group(trips: TrainingSet) -> str | None:
    """Of the features with a few categories, the one on which the mode depends most."""
    layout = trips.layout
    few = [at for at, size in enumerate(layout) if size and 1 < size <= _MOST_GUESSED_GROUPS]
    if not few:
        return None
    (best,) = strongest_columns(
        trips.values[:, few], trips.labels, tuple(layout[at] for at in few), 1
    )
    return trips.columns[few[int(best)]].name
