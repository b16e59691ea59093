"""Test-then-train over a stream of labelled trips, with no server."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from copy import deepcopy
from datetime import UTC, datetime, timedelta
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Protocol

from loky import cpu_count

from ensemble.errors import TripError
from ensemble.history.history import HistoryFeatures
from ensemble.history.in_memory import InMemoryHistory, PendingHistoryEntry
from ensemble.host.workers.local import WorkerPool
from ensemble.labels.share_sums import Changes, InMemorySums, count_as
from ensemble.labels.shares import SharesQuery, estimate_shares
from ensemble.log.entries import Entry
from ensemble.model.spec import ModelSpec
from ensemble.scores.confidence import RecentConfidence
from ensemble.scores.events import Event
from ensemble.scores.results import Status, TimelinePoint
from ensemble.scores.shares import Share
from ensemble.trips.places import Journey, locate
from ensemble.trips.rows import Row
from ensemble.trips.trip import Trip, with_clock_checked
from ensemble.trips.validation import TripValidator
from ensemble.voting.ballot import Ballot
from modeshift.evaluation.dispatcher import Dispatcher
from modeshift.evaluation.late_labels import Delay, LateLabels
from modeshift.evaluation.read_ahead import ReadAhead
from modeshift.prediction import Prediction
from modeshift.survey.trip import SurveyTrip

if TYPE_CHECKING:
    from modeshift.evaluation.early_fits import EarlyFits
    from modeshift.evaluation.online_process import OnlineProcess
    from modeshift.evaluation.recorder import Recorder

Outcome = tuple[SurveyTrip, Ballot | Prediction]
_ForHistory = PendingHistoryEntry | None
_Label = tuple[Row, str, Ballot, float, _ForHistory, Entry | None]
_Prepared = tuple[SurveyTrip, Row, str, _ForHistory]

BLOCK_TRIPS, _BLOCK_CELLS = 1000, 200_000
_BLOCKS_AHEAD = 8
# The online members get this many blocks at a time. Only a longer stream is worth their process.
_BLOCKS_A_TASK, _TASKS_AHEAD = 4, 4
# Their niceness. The stream waits for fits, and they can work ahead meanwhile.
_BEHIND_FITS = 12


class Stream(Protocol):
    was_asked: bool
    """Whether the model asked for the label of the trip that `run` gave last."""

    def run(self, trips: Iterable[SurveyTrip], label_delay: Delay) -> Iterator[Outcome]:
        """Each trip with its prediction. A label that is asked for comes `label_delay` later."""

    def shares(self) -> dict[str, Share]:
        """After a run in which not every label was asked for."""

    def status(self) -> Status: ...

    def events(self) -> list[Event]:
        """Oldest first."""

    def timeline(self) -> list[TimelinePoint]: ...


def trip_id_of(run_id: str, trip: SurveyTrip) -> str:
    return f"{run_id}-{trip.row}"


class OfflineStream:
    """Which labels are asked for depends on the trips' ids, and so on `run_id`."""

    def __init__(
        self,
        spec: ModelSpec,
        executor: Executor | None,
        run_id: str = "trip",
        recorder: "Recorder | None" = None,
    ) -> None:
        self.was_asked = True
        self._run_id = run_id
        self._ask_share = spec.labels.ask_share
        self._sums = InMemorySums()
        self._today = datetime.now(UTC).date()
        self._recorder = recorder
        if recorder is None:
            self._engine = spec.new_engine()
            self._confidence = RecentConfidence(spec.ensemble.score_window)
            self._history = InMemoryHistory(HistoryFeatures(spec.travellers))
        else:
            state = recorder.state
            self._engine, self._history = state.engine, state.history
            self._confidence = state.confidence
        self._engine.scheduler.use(executor and Dispatcher(executor))
        self._executor = executor
        self._validator = TripValidator(spec.schema)

    def run(
        self, trips: Iterable[SurveyTrip], label_delay: Delay
    ) -> Iterator[tuple[SurveyTrip, Ballot]]:
        if self._ask_share < 1 or isinstance(label_delay, timedelta):
            return self._run_in_turn(trips, label_delay)
        return self._run_ahead(trips, label_delay)

    def shares(self) -> dict[str, Share]:
        return estimate_shares(self._sums, self._engine.schema.modes, SharesQuery())["shares"]

    def save(self) -> None:
        """After a run with a recorder."""
        if self._recorder:
            self._recorder.save()

    def _traveller(self, trip: SurveyTrip) -> str | None:
        return self._recorder.traveller(trip.traveller_id) if self._recorder else trip.traveller_id

    def _predict(self, trip: SurveyTrip, row: Row) -> tuple[Ballot, Entry | None]:
        ballot, recorder = self._engine.predict(row), self._recorder
        self._confidence.add(ballot.mode, ballot.probabilities)
        if recorder is None:
            return ballot, None
        return ballot, recorder.predicted(trip_id_of(self._run_id, trip), row.trip, ballot)

    def _learn(self, label: _Label) -> None:
        row, mode, ballot, weight, for_history, entry = label
        if self._recorder and entry:
            self._recorder.labelled(entry, mode, for_history)
        self._engine.learn(row, mode, ballot, weight)

    def _run_in_turn(
        self, trips: Iterable[SurveyTrip], label_delay: Delay
    ) -> Iterator[tuple[SurveyTrip, Ballot]]:
        """For when it is not known ahead which labels will have come by a trip's turn."""
        engine, history = self._engine, self._history
        late: LateLabels[_Label] = LateLabels(label_delay)

        def learn(labels: Iterable[_Label]) -> None:
            for label in labels:
                _, mode, _, _, for_history, _ = label
                history.label(for_history, mode)
                self._learn(label)
                engine.settle()

        for block in in_blocks(trips, BLOCK_TRIPS):
            checked = [self._checked(trip) for trip in block]
            # A block is far cheaper to predict, and most histories will not change meanwhile.
            foreseen = [
                plain if journey else history.recall(self._traveller(trip), plain)[0]
                for trip, (plain, journey, _) in zip(block, checked, strict=True)
            ]
            changes = Changes()
            for trip, (plain, journey, mode), row in zip(
                block, checked, engine.prepare(foreseen), strict=True
            ):
                learn(late.due_before(trip))
                plain, for_history = history.recall(
                    self._traveller(trip), engine.areas.recall(plain), journey
                )
                if plain != row.trip:
                    (row,) = engine.prepare([plain])
                ballot, entry = self._predict(trip, row)
                request = engine.asking.request(
                    trip_id_of(self._run_id, trip), ballot.probabilities, self._ask_share
                )
                counted = count_as(plain, ()) | {"day": "", "probabilities": ballot.probabilities}
                changes.prediction(counted)
                if request.asked:
                    changes.label(counted, mode, request.weight)
                    late.add((row, mode, ballot, request.weight, for_history, entry))
                elif self._recorder and entry:
                    self._recorder.unasked(entry, for_history)
                self.was_asked = request.asked
                yield trip, ballot
            self._sums.add(changes)
        learn(late.rest())

    def _run_ahead(
        self, trips: Iterable[SurveyTrip], label_delay: int
    ) -> Iterator[tuple[SurveyTrip, Ballot]]:
        engine = self._engine
        blocks = ReadAhead(self._prepared(trips, label_delay), _BLOCKS_AHEAD)
        if not (
            self._executor is not None
            and cpu_count() > 1
            and any(member.strategy is None for member in engine.settings.members)
            and not engine.context.cache.count
            and len(list(islice(blocks.peek(), _BLOCKS_A_TASK + 1))) > _BLOCKS_A_TASK
        ):
            yield from self._run_blocks(blocks, label_delay, blocks)
            return
        from modeshift.evaluation.early_fits import EarlyFits
        from modeshift.evaluation.online_process import OnlineProcess

        early = EarlyFits(engine, self._executor)
        engine.scheduler.use(Dispatcher(early))
        with (
            WorkerPool(1, _BEHIND_FITS) as worker,
            closing(OnlineProcess(engine, label_delay, worker)) as online,
        ):
            for outcome in self._run_blocks(_voted_on(blocks, online, early), label_delay, blocks):
                yield outcome
                early.look_ahead()
            online.give_back()

    def _run_blocks(
        self, blocks: Iterable[list[_Prepared]], label_delay: int, source: ReadAhead[Any]
    ) -> Iterator[tuple[SurveyTrip, Ballot]]:
        unlabelled: deque[_Label] = deque()

        def learn_oldest() -> None:
            self._learn(unlabelled.popleft())
            while (unfinished := self._engine.advance()) is not None:
                source.wait_for(unfinished)

        for trip, row, mode, for_history in chain.from_iterable(blocks):
            ballot, entry = self._predict(trip, row)
            yield trip, ballot
            unlabelled.append((row, mode, ballot, 1, for_history, entry))
            if len(unlabelled) > label_delay:
                learn_oldest()
        while unlabelled:
            learn_oldest()

    def status(self) -> Status:
        from ensemble.model.status import status

        return status(self._engine, self._confidence.expected_accuracy())

    def events(self) -> list[Event]:
        return self._engine.ledger.events

    def timeline(self) -> list[TimelinePoint]:
        return self._engine.ledger.timeline

    def _prepared(self, trips: Iterable[SurveyTrip], label_delay: int) -> Iterator[list[_Prepared]]:
        """With every label given, no history depends on a prediction, so it can be made ahead."""
        unwritten: deque[tuple[_ForHistory, Trip, str]] = deque()
        areas = deepcopy(self._engine.areas)
        for block in in_blocks(trips, BLOCK_TRIPS):
            checked, modes, places = [], [], []
            for trip in block:
                plain, journey, mode = self._checked(trip)
                plain, entry = self._history.recall(
                    self._traveller(trip), areas.recall(plain), journey
                )
                checked.append(plain)
                modes.append(mode)
                places.append(entry)
                unwritten.append((entry, plain, mode))
                if len(unwritten) > label_delay:
                    entry, plain, mode = unwritten.popleft()
                    self._history.label(entry, mode)
                    areas.learn(plain, mode)
            yield list(zip(block, self._engine.prepare(checked), modes, places, strict=True))
        for entry, _, mode in unwritten:
            self._history.label(entry, mode)

    def _checked(self, trip: SurveyTrip) -> tuple[Trip, Journey | None, str]:
        try:
            when = trip.local_time or trip.time
            plain = self._validator.trip(trip.features, when, trip.available, weight=trip.weight)
            plain, journey = locate(plain, when, trip.start_place, trip.end_place)
            return with_clock_checked(plain, self._today), journey, self._validator.mode(trip.mode)
        except TripError as error:
            raise TripError(f"row {trip.row}, {error.field}", error.problem) from None


def _voted_on(
    blocks: Iterator[list[_Prepared]], online: "OnlineProcess", early: "EarlyFits"
) -> Iterator[list[_Prepared]]:
    """The same trips, once the online members' votes on them have come back."""
    sent: deque[list[_Prepared]] = deque()
    size, fault = 1, None
    while size or sent:
        while size and len(sent) < _TASKS_AHEAD:
            trips: list[_Prepared] = []
            try:
                for block in islice(blocks, size):
                    trips += block
            except Exception as error:  # A bad trip is reported after those before it.
                fault = error
            labelled = [(row, mode) for _, row, mode, _ in trips]
            online.send(labelled or None)
            early.expect(labelled)
            sent.append(trips)
            size = min(2 * size, _BLOCKS_A_TASK) if trips and fault is None else 0
        online.receive()
        yield sent.popleft()
    if fault is not None:
        raise fault


def in_blocks(trips: Iterable[SurveyTrip], most: int) -> Iterator[list[SurveyTrip]]:
    stream = iter(trips)
    for first in stream:
        size = max(min(most, _BLOCK_CELLS // max(len(first.features), 1)), 1)
        yield [first, *islice(stream, size - 1)]
