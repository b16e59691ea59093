"""`Ensemble`: the service's calls, on a log in memory."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import UTC, date, datetime
from itertools import chain
from typing import Any, Self

from ensemble.errors import SurveyError, TripError
from ensemble.history.evidence import evidence
from ensemble.history.in_memory import PendingHistoryEntry
from ensemble.labels.share_query import Measure, Period, SharesQuery
from ensemble.labels.share_sums import NO_TRIP, Changes, Counted
from ensemble.labels.shares import estimate_shares
from ensemble.log.entries import Entry, correcting, labelled_as, predicted
from ensemble.log.records import ID_PREFIX
from ensemble.model.engine import Engine
from ensemble.model.explaining.reasons import reasons
from ensemble.model.status import explain as explain_votes
from ensemble.model.status import status
from ensemble.scores.results import Retraction, Status
from ensemble.scores.shares import Shares
from ensemble.trips.places import Journey, Place, locate
from ensemble.trips.trip import Trip, with_clock_checked
from ensemble.trips.validation import TripValidator
from ensemble.trips.values import code_key
from modeshift.config.loading import Config, ConfigSource, load_config
from modeshift.in_process.arguments import (
    as_ask_share,
    as_day,
    as_id,
    as_selection,
    as_source,
    as_traveller,
)
from modeshift.in_process.saving.reading import open_saved
from modeshift.in_process.saving.writing import save
from modeshift.in_process.state import ModelState
from modeshift.in_process.trips import Mark, Pending
from modeshift.in_process.unlabelled import one_row_a_trip, open_for_model, predict_all
from modeshift.prediction import Prediction
from modeshift.prediction_frames import as_frame
from modeshift.survey.frames import is_frame
from modeshift.survey.given_trips import unless_nan, without_nan


class Ensemble:
    """Predicts and learns exactly as the service does. Fits run in this process. NaN is missing.

    >>> model = Ensemble(preset="paper-wv-online")
    >>> for km in (0.4, 9.0, 0.7, 12.0, 0.5, 11.0):
    ...     model.learn({"distance_km": km}, "walk" if km < 1 else "drive")
    >>> prediction = model.predict({"distance_km": 0.6})
    >>> prediction.mode
    'walk'
    >>> model.label(prediction.trip_id, "walk", source="app 2.0")
    >>> model.status()["labels_seen"]
    7
    >>> model.retract(source="app 2.0")["retracted"]
    1
    """

    def __init__(self, config: ConfigSource = None, *, preset: str | None = None) -> None:
        settings = load_config(config, preset=preset)
        self._begin(settings, ModelState(settings))

    def _begin(self, settings: Config, state: ModelState) -> None:
        self._settings = settings
        self._spec = spec = settings.spec()
        self._state, self._history, self._trips = state, state.history, state.trips
        self._sums, self._confidence = state.sums, state.confidence
        self._validator = TripValidator(spec.schema)
        self._counting = spec.counting()

    @property
    def _engine(self) -> Engine:
        return self._state.engine

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a saved model. No code in the file is run.

        Unless this user has saved or opened it before, its log is learnt again, which takes time.
        """
        model = cls.__new__(cls)
        with open_saved(path) as saved:
            model._begin(saved.config, saved.load())
        return model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that the model holds, its trips and travellers' ids included, to one file."""
        save(path, self._settings, self._state)

    def predict(
        self,
        features: Mapping[str, Any] | None = None,
        *,
        trip_id: str | None = None,
        traveller_id: str | None = None,
        time: str | float | None = None,
        start_place: Place | None = None,
        end_place: Place | None = None,
        available: Iterable[str | int] | None = None,
        weight: float | None = None,
        explain: bool = False,
        ask_share: float | None = None,
    ) -> Prediction:
        """The model is not changed. The latest 100,000 predictions can be labelled.

        `ask_share` takes the place of the configured one, for this trip.
        """
        share = self._spec.labels.ask_share if ask_share is None else as_ask_share(ask_share)
        checked, journey = self._checked(features, time, available, weight, start_place, end_place)
        trip_id = self._id(trip_id)
        if isinstance(earlier := self._trips.find(trip_id), Mark):
            raise TripError("trip_id", f"{trip_id!r} is already labelled; give a new trip a new id")
        trip, for_history = self._history.recall(as_traveller(traveller_id), checked, journey)
        (row,) = self._engine.prepare([trip])
        ballot = self._engine.predict(row)
        counted = self._count(trip, time)
        entry = predicted(self._engine, trip_id, row, ballot, share, counted)
        entry.count_prediction(changes := _without(earlier))
        self._sums.add(changes, _today())
        self._trips.keep(Pending(entry, for_history))
        if earlier is None:
            self._confidence.add(ballot.mode, ballot.probabilities)
        members = explain_votes(self._engine, ballot, trip) if explain else []
        answer = ballot.mode, dict(ballot.probabilities), ballot.labels_seen
        journeys = self._history.journeys(for_history and for_history.traveller)
        found = (
            evidence(trip, journey, journeys, self._engine.areas, ballot.modes) if explain else []
        )
        why = reasons(self._engine, ballot, row) if explain else []
        notes = self._engine.schema.left_out(trip["features"]), self._engine.presence.missing(row)
        return Prediction(trip_id, *answer, members, entry.request.asked, found, why, *notes)

    def predict_frame(self, frame: Any, **options: Any) -> Any:
        """A pandas or Polars frame of trips gives one of its kind: predicted, p_<mode>...

        It is read by the `[survey]` table, whose keys `options` replace. Nothing is kept of it.
        """
        if not is_frame(frame):
            raise SurveyError(f"this {type(frame).__name__} is not a pandas or Polars frame")
        settings = load_config(self._settings, survey=options)
        schema, given = self._engine.schema, frozenset(options)
        if hasattr(frame, "shape") and not frame.shape[0]:
            return as_frame([], frame, schema.modes)
        kinds = {feature.name: feature.kind for feature in schema.features}
        trips, lacks = open_for_model(frame, settings.survey, settings.schema_, kinds, given)
        for lack in lacks:
            warnings.warn(lack, stacklevel=2)
        predictions = [each for _, each in predict_all(self._engine, self._history, trips)]
        like = one_row_a_trip(frame, settings.survey, len(predictions))
        return as_frame(predictions, like, schema.modes)

    def label(
        self, trip_id: str, mode: str | int, *, correct: bool = False, source: str | None = None
    ) -> None:
        """Learn a predicted trip. Members are scored on the votes that they cast for it.

        With `correct`, replace the mode of one of the latest 100,000 labelled trips.
        """
        trip_id, source = as_id(trip_id, "trip_id"), as_source(source)
        found = self._trips.find(trip_id)
        if found is None or (isinstance(found, Mark) and not correct):
            remedy = (
                "to change its mode, pass correct=True"
                if found
                else f"at most {self._trips.max_pending} trips await a label, so use `learn`"
            )
            raise TripError("trip_id", f"{trip_id!r} is unknown or already labelled; {remedy}")
        mode = self._validator.label(mode) or NO_TRIP
        if isinstance(found, Pending):
            self._accept(labelled_as(found.entry, mode, source), found.for_history, Changes())
        elif code_key(found.mode) != code_key(mode):
            self._correct(trip_id, found, mode)

    def learn(
        self,
        features: Mapping[str, Any],
        mode: str | int,
        *,
        trip_id: str | None = None,
        traveller_id: str | None = None,
        time: str | float | None = None,
        start_place: Place | None = None,
        end_place: Place | None = None,
        available: Iterable[str | int] | None = None,
        weight: float | None = None,
        source: str | None = None,
    ) -> None:
        """Learn a trip that was not predicted, as `/observe` does. A `trip_id` is learnt once."""
        mode, source = self._validator.label(mode) or NO_TRIP, as_source(source)
        checked, journey = self._checked(features, time, available, weight, start_place, end_place)
        trip_id = self._id(trip_id)
        if isinstance(earlier := self._trips.find(trip_id), Mark):
            if code_key(earlier.mode) == code_key(mode):
                return
            remedy = "to change its mode, call `label` with correct=True"
            raise TripError("mode", f"trip {trip_id!r} is already labelled; {remedy}")
        trip, for_history = self._history.recall(as_traveller(traveller_id), checked, journey)
        entry = Entry(0, trip_id, trip=trip, details={"counted": self._count(trip, time)})
        self._accept(labelled_as(entry, mode, source), for_history, _without(earlier))

    def retract(
        self,
        *,
        trip_ids: Iterable[str] | None = None,
        source: str | None = None,
        first: int | None = None,
        last: int | None = None,
        dry_run: bool = False,
        withdraw: bool = False,
    ) -> Retraction:
        """Take labels back: by id, by source, or from `first` to `last` in the log.

        The model is rebuilt without them, from a checkpoint shortly before the first.
        A predicted trip stays in the shares as an unlabelled one, unless you `withdraw` it.
        """
        selection, log = as_selection(trip_ids, source, first, last), self._state.log
        selection.withdraw, seen = bool(withdraw), self._engine.first_entries
        for entry in chain.from_iterable(log.blocks((first or 1) - 1)):
            selection.see(entry)
        exact = selection.is_exact(seen, log.first, [c.position for c in self._state.checkpoints])
        if selection.positions and not dry_run:
            self._state.remove([selection.retraction(seen, log.first)])
        return {"retracted": len(selection.positions), "dry_run": bool(dry_run), "exact": exact}

    def erase(self, traveller_id: str) -> bool:
        """Forget a traveller, and rebuild without their trips. Returns whether they were known."""
        if (traveller := as_traveller(traveller_id)) is None:
            return False
        pending, marks = self._trips.pending_of(traveller), self._trips.marks_of(traveller)
        erasure = Entry(0, kind="erasure", details={"traveller": traveller})
        if not (marks or self._history.labelled(traveller)):
            erasure.details["unlabelled"] = True
        if not self._state.remove([erasure]):
            if not (pending or marks or traveller in self._history):
                return False
            # Nothing was learnt, but an erasure takes a position, as it does in the service.
            self._state.append(Entry(0, kind="removed"))
        changes = Changes()
        for trip_id in pending:
            self._trips.drop(trip_id).count_prediction(changes, -1)
        self._sums.add(changes)
        for trip_id, mark in marks:  # Also those of trips that the log no longer has.
            self._trips.unmark(trip_id, mark.position)
        self._history.erase(traveller)
        return True

    def shares(
        self,
        *,
        since: date | str | None = None,
        until: date | str | None = None,
        every: Period | None = None,
        by: str | None = None,
        measure: Measure = "trips",
    ) -> Shares:
        """Mode shares over all trips, labelled or not. `since` and `until` are days, included."""
        query = SharesQuery(as_day(since, "since"), as_day(until, "until"), every, by, measure)
        query.check(self._spec.shares, self._spec.share_categories)
        return estimate_shares(self._sums, self._engine.schema.modes, query, self._spec.shares)

    def status(self) -> Status:
        """Scores, members and drift counts, as `GET /status` gives them."""
        return status(self._engine, self._confidence.expected_accuracy())

    def _checked(
        self,
        features: Mapping[str, Any] | None,
        time: str | float | None,
        available: Iterable[str | int] | None,
        weight: float | None,
        *places: Place | None,
    ) -> tuple[Trip, Journey | None]:
        known = without_nan(features or {})
        trip = self._validator.trip(known, unless_nan(time), available, weight=unless_nan(weight))
        trip, journey = locate(trip, time, places[0], places[1])
        return self._engine.areas.recall(with_clock_checked(trip, _today())), journey

    def _id(self, trip_id: str | None) -> str:
        return self._trips.new_id() if trip_id is None else as_id(trip_id, "trip_id")

    def _count(self, trip: Trip, time: object) -> Counted:
        traveller_id = trip.get("traveller", "").removeprefix(ID_PREFIX)
        return self._counting.count(trip, time, traveller_id, datetime.now(UTC))

    def _accept(
        self, label: Entry, for_history: PendingHistoryEntry | None, changes: Changes
    ) -> None:
        label.count_label(changes, label.mode)
        self._sums.add(changes, _today())
        self._remember(
            label.trip_id, Mark(label.mode, self._state.log.last + 1, label.traveller), for_history
        )
        self._state.append(replace(label, order=for_history.order if for_history else None))

    def _remember(self, trip_id: str, mark: Mark, for_history: PendingHistoryEntry | None) -> None:
        self._trips.mark(trip_id, mark)
        if mark.mode != NO_TRIP:
            self._history.label(for_history, mark.mode)

    def _correct(self, trip_id: str, mark: Mark, mode: str) -> None:
        if (label := self._state.log.at([mark.position]).get(mark.position)) is None:
            problem = f"{trip_id!r} has been trimmed from the log; raise log_retention"
            raise TripError("trip_id", problem)
        entries, changes = correcting(replace(label, mode=mark.mode), mode)
        for_history = None
        if label.traveller and label.order:
            summary = self._history.features.summarise(label.trip)
            for_history = PendingHistoryEntry(label.traveller, label.order, summary)
        if entries[0].kind == "retraction":
            self._state.remove(entries)
            if for_history:  # Or it would be there twice.
                self._history.forget(for_history.traveller, for_history.order)
            mark = mark._replace(mode=mode, position=self._state.log.last, corrected=None)
            self._remember(trip_id, mark, for_history)
        else:
            self._state.append(entries[0])
            self._trips.mark(trip_id, mark._replace(mode=mode, corrected=self._state.log.last))
            if for_history:
                self._history.correct(for_history.traveller, for_history.order, mode)
        self._sums.add(changes)


def _today() -> date:
    return datetime.now(UTC).date()


def _without(earlier: Pending | None) -> Changes:
    """A trip's earlier prediction is counted out of the shares."""
    changes = Changes()
    if earlier is not None:
        earlier.entry.count_prediction(changes, -1)
    return changes
