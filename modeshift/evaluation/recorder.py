"""Keeping what an evaluation's model is told, so that the model can be saved."""

import os
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from ensemble.errors import ConfigError
from ensemble.history.in_memory import PendingHistoryEntry
from ensemble.labels.share_sums import Changes
from ensemble.log.checkpoints import Spacing
from ensemble.log.entries import Entry, labelled_as, predicted
from ensemble.trips.rows import Row
from ensemble.voting.ballot import Ballot
from modeshift.config.loading import Config
from modeshift.in_process.arguments import as_traveller
from modeshift.in_process.saving.writing import check_saving, save
from modeshift.in_process.state import ModelState
from modeshift.in_process.trips import Mark, Pending
from modeshift.survey.trip import SurveyTrip


class Recorder:
    """Its state ends as that of an `Ensemble` which was given the same trips and labels."""

    def __init__(self, path: str | os.PathLike[str], config: Config, survey: object = None) -> None:
        if isinstance(survey, str | os.PathLike) and _real(survey) == _real(path):
            raise ConfigError(f"{path} is the survey itself; write to another file")
        check_saving(path, config)
        self._path, self._config = path, config
        self._counting = config.spec().counting()
        self.state = ModelState(config)
        self.state.engine.first_entries.is_partial = True  # It learns from the stream, not the log.

    traveller = staticmethod(as_traveller)

    def predicted(self, trip_id: str, trip: SurveyTrip, row: Row, ballot: Ballot) -> Entry:
        now = datetime.now(UTC)
        counted = self._counting.count(row.trip, trip.local_time, trip.traveller_id, now)
        share = self._config.labels.ask_share
        entry = predicted(self.state.engine, trip_id, row, ballot, share, counted)
        entry.count_prediction(changes := Changes())
        self.state.sums.add(changes)
        return entry

    def unasked(self, entry: Entry, for_history: PendingHistoryEntry | None) -> None:
        self.state.trips.keep(Pending(entry, for_history))

    def labelled(self, entry: Entry, mode: str, for_history: PendingHistoryEntry | None) -> None:
        label = replace(labelled_as(entry, mode), order=for_history.order if for_history else None)
        label.count_label(changes := Changes(), mode)
        self.state.sums.add(changes)
        position = self.state.log.append(label).position
        self.state.trips.mark(label.trip_id, Mark(mode, position, label.traveller))

    def save(self) -> None:
        """The saved model's retention is raised to hold the whole log."""
        state, config = self.state, self._config
        state.spacing = Spacing(max(state.spacing.retention, state.log.last))
        service = config.service.model_copy(update={"log_retention": state.spacing.retention})
        save(self._path, config.model_copy(update={"service": service}), self.state)


def _real(path: str | os.PathLike[str]) -> Path:
    return Path(path).expanduser().resolve()
