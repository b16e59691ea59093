"""Test-then-train over a stream of labelled trips, with no server."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from copy import deepcopy
from datetime import UTC, datetime, timedelta
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple, Protocol

from loky import cpu_count

from ensemble.errors import TripError
from ensemble.history.history import HistoryFeatures
from ensemble.history.in_memory import InMemoryHistory, PendingHistoryEntry
from ensemble.host.workers.local import WorkerPool
from ensemble.labels.asking import Request
from ensemble.labels.counting import Counting
from ensemble.labels.share_query import SharesQuery
from ensemble.labels.share_sums import Changes, InMemorySums
from ensemble.labels.shares import estimate_shares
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
from modeshift.prediction import Prediction
from modeshift.survey.trip import SurveyTrip

if TYPE_CHECKING:
    from modeshift.evaluation.online_process import OnlineProcess
    from modeshift.evaluation.recorder import Recorder

Outcome = tuple[SurveyTrip, Ballot | Prediction]

BLOCK_TRIPS, _BLOCK_CELLS = 1000, 200_000
# The online members get this many blocks at a time. Only a longer stream is worth their process.
_BLOCKS_A_TASK, _TASKS_AHEAD = 4, 4
# Their niceness. The stream waits for fits, and they can work ahead meanwhile.
_BEHIND_FITS = 12


class _Turn(NamedTuple):
    """A trip, checked and encoded."""

    trip: SurveyTrip
    mode: str
    plain: Trip
    """Without what earlier trips add to it."""
    journey: Journey | None
    for_history: PendingHistoryEntry | None
    row: Row


_Label = tuple[_Turn, Ballot, float, Entry | None]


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
        self._counting, self._now = Counting(spec.shares), datetime.now(UTC)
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
        blocks = in_blocks(trips, BLOCK_TRIPS)
        if self._ask_share < 1 or isinstance(label_delay, timedelta):
            # It is not known ahead which labels will have come by a trip's turn.
            return self._take_turns(map(self._guessed, blocks), label_delay, are_guessed=True)
        return self._run_ahead(blocks, label_delay)

    def shares(self) -> dict[str, Share]:
        return estimate_shares(self._sums, self._engine.schema.modes, SharesQuery())["shares"]

    def save(self) -> None:
        """After a run with a recorder."""
        if self._recorder:
            self._recorder.save()

    def _traveller(self, trip: SurveyTrip) -> str | None:
        return self._recorder.traveller(trip.traveller_id) if self._recorder else trip.traveller_id

    def _take_turns(
        self, blocks: Iterable[list[_Turn]], label_delay: Delay, *, are_guessed: bool = False
    ) -> Iterator[tuple[SurveyTrip, Ballot]]:
        """With histories that `are_guessed`, the real ones are read and written on the way."""
        engine, recorder = self._engine, self._recorder
        late: LateLabels[_Label] = LateLabels(label_delay)

        def learn(labels: Iterable[_Label]) -> None:
            for turn, ballot, weight, entry in labels:
                if are_guessed:
                    self._history.label(turn.for_history, turn.mode)
                if recorder and entry:
                    recorder.labelled(entry, turn.mode, turn.for_history)
                engine.learn(turn.row, turn.mode, ballot, weight)
                engine.settle()

        for block in blocks:
            changes = Changes()
            for turn in block:
                learn(late.due_before(turn.trip))
                if are_guessed:
                    turn = self._with_real_history(turn)
                trip_id, ballot = trip_id_of(self._run_id, turn.trip), engine.predict(turn.row)
                self._confidence.add(ballot.mode, ballot.probabilities)
                entry = (
                    recorder.predicted(trip_id, turn.trip, turn.row, ballot) if recorder else None
                )
                request = engine.asking.request(trip_id, ballot.probabilities, self._ask_share)
                if self._ask_share < 1:
                    self._count(changes, turn, ballot, request)
                if request.asked:
                    late.add((turn, ballot, request.weight, entry))
                elif recorder and entry:
                    recorder.unasked(entry, turn.for_history)
                self.was_asked = request.asked
                yield turn.trip, ballot
            self._sums.add(changes)
        learn(late.rest())

    def _run_ahead(
        self, blocks: Iterator[list[SurveyTrip]], label_delay: int
    ) -> Iterator[tuple[SurveyTrip, Ballot]]:
        engine, first = self._engine, list(islice(blocks, _BLOCKS_A_TASK + 1))
        foreseen = self._foreseen(chain(first, blocks), label_delay)
        if not (
            self._executor is not None
            and cpu_count() > 1
            and any(member.strategy is None for member in engine.settings.members)
            and not engine.context.cache.count
            and len(first) > _BLOCKS_A_TASK
        ):
            yield from self._take_turns(foreseen, label_delay)
            return
        from modeshift.evaluation.online_process import OnlineProcess

        with (
            WorkerPool(1, _BEHIND_FITS) as worker,
            closing(OnlineProcess(engine, label_delay, worker)) as online,
        ):
            yield from self._take_turns(_voted_on(foreseen, online), label_delay)
            online.give_back()

    def status(self) -> Status:
        from ensemble.model.status import status

        return status(self._engine, self._confidence.expected_accuracy())

    def events(self) -> list[Event]:
        return self._engine.ledger.events

    def timeline(self) -> list[TimelinePoint]:
        return self._engine.ledger.timeline

    def _foreseen(
        self, blocks: Iterable[list[SurveyTrip]], label_delay: int
    ) -> Iterator[list[_Turn]]:
        """With every label given, no history depends on a prediction, so it can be made ahead."""
        late: LateLabels[tuple[PendingHistoryEntry | None, Trip, str]] = LateLabels(label_delay)
        history, areas = self._history, deepcopy(self._engine.areas)
        for block in blocks:
            known, recalled = [], []
            for trip in block:
                for entry, earlier, mode in late.due_before(trip):
                    history.label(entry, mode)
                    areas.learn(earlier, mode)
                plain, journey, mode = self._checked(trip)
                whole, entry = history.recall(self._traveller(trip), areas.recall(plain), journey)
                known.append((trip, mode, plain, journey, entry))
                recalled.append(whole)
                late.add((entry, whole, mode))
            rows = self._engine.prepare(recalled)
            yield [_Turn(*its, row) for its, row in zip(known, rows, strict=True)]
        for entry, _, mode in late.rest():
            history.label(entry, mode)

    def _guessed(self, block: list[SurveyTrip]) -> list[_Turn]:
        """A block is far cheaper to predict, and most histories will not change meanwhile."""
        checked = [(trip, *self._checked(trip)) for trip in block]
        guesses = [
            plain if journey else self._history.recall(self._traveller(trip), plain)[0]
            for trip, plain, journey, _ in checked
        ]
        rows = self._engine.prepare(guesses)
        return [
            _Turn(trip, mode, plain, journey, None, row)
            for (trip, plain, journey, mode), row in zip(checked, rows, strict=True)
        ]

    def _with_real_history(self, turn: _Turn) -> _Turn:
        whole, for_history = self._history.recall(
            self._traveller(turn.trip), self._engine.areas.recall(turn.plain), turn.journey
        )
        row = turn.row if whole == turn.row.trip else self._engine.prepare([whole])[0]
        return turn._replace(for_history=for_history, row=row)

    def _count(self, changes: Changes, turn: _Turn, ballot: Ballot, request: Request) -> None:
        counted = self._counting.count(turn.row.trip, None, turn.trip.traveller_id, self._now)
        counted["day"] = ""
        counted["probabilities"] = self._engine.as_stranger(turn.row) or ballot.probabilities
        changes.prediction(counted)
        if request.asked:
            changes.label(counted, turn.mode, request.weight)

    def _checked(self, trip: SurveyTrip) -> tuple[Trip, Journey | None, str]:
        try:
            when = trip.local_time or trip.time
            plain = self._validator.trip(trip.features, when, trip.available, weight=trip.weight)
            plain, journey = locate(plain, when, trip.start_place, trip.end_place)
            return (
                with_clock_checked(plain, self._now.date()),
                journey,
                self._validator.mode(trip.mode),
            )
        except TripError as error:
            raise TripError(f"row {trip.row}, {error.field}", error.problem) from None


def _voted_on(blocks: Iterator[list[_Turn]], online: "OnlineProcess") -> Iterator[list[_Turn]]:
    """The same trips, once the online members' votes on them have come back."""
    sent: deque[list[_Turn]] = deque()
    size, fault = 1, None
    while size or sent:
        while size and len(sent) < _TASKS_AHEAD:
            trips: list[_Turn] = []
            try:
                for block in islice(blocks, size):
                    trips += block
            except Exception as error:  # A bad trip is reported after those before it.
                fault = error
            online.send([(turn.row, turn.mode) for turn in trips] or None)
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
