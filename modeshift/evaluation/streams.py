"""Test-then-train over a stream of labelled trips: in this process, or over HTTP."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from copy import deepcopy
from dataclasses import replace
from datetime import timedelta
from functools import cache
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Protocol

from ensemble.data.places import Journey, locate
from ensemble.data.rows import Row
from ensemble.data.trip import Trip
from ensemble.data.validation import TripValidator
from ensemble.data.values import code_key
from ensemble.errors import TripError
from ensemble.labels.share_sums import Changes, InMemorySums, count_as
from ensemble.labels.shares import SharesQuery, estimate_shares
from ensemble.log.entries import Entry
from ensemble.metrics.confidence import RecentConfidence
from ensemble.metrics.events import Event
from ensemble.metrics.results import Status, TimelinePoint
from ensemble.metrics.shares import Share
from ensemble.spec import ModelSpec
from ensemble.travellers.history import HistoryFeatures
from ensemble.travellers.in_memory import InMemoryHistory, PendingHistoryEntry
from ensemble.voting.ballot import Ballot
from modeshift.client import Client
from modeshift.evaluation.dispatcher import Dispatcher
from modeshift.evaluation.head_start import HeadStart
from modeshift.evaluation.late_labels import Delay, LateLabels
from modeshift.evaluation.read_ahead import ReadAhead
from modeshift.prediction import Prediction
from modeshift.survey.trip import SurveyTrip
from service.errors import ServiceError

if TYPE_CHECKING:
    from modeshift.evaluation.recorder import Recorder

Outcome = tuple[SurveyTrip, Ballot | Prediction]
_Place = PendingHistoryEntry | None
_Label = tuple[Row, str, Ballot, float, _Place, Entry | None]
_Prepared = tuple[SurveyTrip, Row, str, _Place]
_Answered = tuple[SurveyTrip, Prediction]

_BLOCK_TRIPS, _BLOCK_CELLS = 1000, 200_000
_BLOCKS_AHEAD = 16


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


def _trip_id(run_id: str, trip: SurveyTrip) -> str:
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
        self._head_start = executor and HeadStart(self._engine)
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
        if self._head_start:
            self._head_start.end()
        if self._recorder:
            self._recorder.save()

    def _traveller(self, trip: SurveyTrip) -> str | None:
        return self._recorder.traveller(trip.traveller_id) if self._recorder else trip.traveller_id

    def _predict(self, trip: SurveyTrip, row: Row) -> tuple[Ballot, Entry | None]:
        ballot, recorder = self._engine.predict(row), self._recorder
        self._confidence.add(ballot.mode, ballot.probabilities)
        if recorder is None:
            return ballot, None
        return ballot, recorder.predicted(_trip_id(self._run_id, trip), row.trip, ballot)

    def _learn(self, label: _Label) -> None:
        row, mode, ballot, weight, place, entry = label
        if self._recorder and entry:
            self._recorder.labelled(entry, mode, place)
        self._engine.learn(row, mode, ballot, weight)

    def _run_in_turn(
        self, trips: Iterable[SurveyTrip], label_delay: Delay
    ) -> Iterator[tuple[SurveyTrip, Ballot]]:
        """For when it is not known ahead which labels will have come by a trip's turn."""
        engine, history = self._engine, self._history
        late: LateLabels[_Label] = LateLabels(label_delay)

        def learn(labels: Iterable[_Label]) -> None:
            for label in labels:
                _, mode, _, _, place, _ = label
                history.label(place, mode)
                self._learn(label)
                engine.settle()

        for block in _blocks(trips, _BLOCK_TRIPS):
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
                plain, place = history.recall(
                    self._traveller(trip), engine.areas.recall(plain), journey
                )
                if plain != row.trip:
                    (row,) = engine.prepare([plain])
                ballot, entry = self._predict(trip, row)
                request = engine.asking.request(
                    _trip_id(self._run_id, trip), ballot.probabilities, self._ask_share
                )
                counted = count_as(plain, ()) | {"day": "", "probabilities": ballot.probabilities}
                changes.prediction(counted)
                if request.asked:
                    changes.label(counted, mode, request.weight)
                    late.add((row, mode, ballot, request.weight, place, entry))
                elif self._recorder and entry:
                    self._recorder.unasked(entry, place)
                self.was_asked = request.asked
                yield trip, ballot
            self._sums.add(changes)
        learn(late.rest())

    def _run_ahead(
        self, trips: Iterable[SurveyTrip], label_delay: int
    ) -> Iterator[tuple[SurveyTrip, Ballot]]:
        engine = self._engine
        blocks = ReadAhead(self._prepared(trips, label_delay), _BLOCKS_AHEAD)
        unlabelled: deque[_Label] = deque()
        rest_of_block: deque[_Prepared] = deque()

        def work_ahead(head_start: HeadStart, unfinished: Future[Any]) -> None:
            to_come = chain(rest_of_block, chain.from_iterable(blocks.peek()))
            for _, row, mode, _ in islice(to_come, head_start.trips, None):
                if unfinished.done() or not head_start.extend(row, mode):
                    return

        def learn_oldest() -> None:
            self._learn(unlabelled.popleft())
            while (unfinished := engine.advance()) is not None:
                if self._head_start and not label_delay:
                    work_ahead(self._head_start, unfinished)
                blocks.wait_for(unfinished)

        for block in blocks:
            rest_of_block.extend(block)
            while rest_of_block:
                trip, row, mode, place = rest_of_block.popleft()
                ballot, entry = self._predict(trip, row)
                yield trip, ballot
                unlabelled.append((row, mode, ballot, 1, place, entry))
                if len(unlabelled) > label_delay:
                    learn_oldest()
        while unlabelled:
            learn_oldest()

    def status(self) -> Status:
        from ensemble.status import status

        return status(self._engine, self._confidence.expected_accuracy())

    def events(self) -> list[Event]:
        return self._engine.ledger.events

    def timeline(self) -> list[TimelinePoint]:
        return self._engine.ledger.timeline

    def _prepared(self, trips: Iterable[SurveyTrip], label_delay: int) -> Iterator[list[_Prepared]]:
        """With every label given, no history depends on a prediction, so it can be made ahead."""
        unwritten: deque[tuple[_Place, Trip, str]] = deque()
        areas = deepcopy(self._engine.areas)
        for block in _blocks(trips, _BLOCK_TRIPS):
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
            located = locate(plain, when, trip.start_place, trip.end_place)
            return *located, self._validator.mode(trip.mode)
        except TripError as error:
            raise TripError(f"row {trip.row}, {error.field}", error.problem) from None


class HttpStream:
    """Trips get ids from `run_id` and their row, so a run that is repeated learns nothing twice.

    The service keeps the spelling in which it first learnt a mode. Its answers are given in that
    of `modes`, so that they can be compared with the trips.
    """

    def __init__(
        self,
        client: Client,
        run_id: str,
        modes: Iterable[str] = (),
        *,
        one_by_one: bool = False,
        rate: float | None = None,
        ask_share: float = 1,
    ) -> None:
        self.was_asked = True
        self._ask_share = ask_share
        spellings = {code_key(mode): mode for mode in modes}
        self._spelling = cache(lambda mode: spellings.get(code_key(mode)) or str(mode))
        self._client = client
        self._run_id = run_id
        self._one_by_one = one_by_one
        self._rate = rate

    def run(self, trips: Iterable[SurveyTrip], label_delay: Delay) -> Iterator[Outcome]:
        if self._rate is not None:
            trips = _paced(trips, self._rate)
        if self._one_by_one or label_delay or self._ask_share < 1:
            outcomes = self._predict_then_label(trips, label_delay)
        else:
            outcomes = self._observe(trips)
        return ((trip, self._respelt(prediction)) for trip, prediction in outcomes)

    def shares(self) -> dict[str, Share]:
        shares = self._client.shares()["shares"]
        return {self._spelling(mode): share for mode, share in shares.items()}

    def status(self) -> Status:
        return self._client.status()

    def events(self) -> list[Event]:
        return self._client.drift(limit=1000)[::-1]

    def timeline(self) -> list[TimelinePoint]:
        return self._client.timeline()

    def _respelt(self, prediction: Prediction) -> Prediction:
        spelling, shares = self._spelling, prediction.probabilities
        if all(spelling(mode) == mode for mode in shares):
            return prediction
        return replace(
            prediction,
            mode=prediction.mode and spelling(prediction.mode),
            probabilities={spelling(mode): share for mode, share in shares.items()},
        )

    def _observe(self, trips: Iterable[SurveyTrip]) -> Iterator[_Answered]:
        """One batch is under way at a time, for order; the next is read meanwhile."""
        size = _BLOCK_TRIPS if self._rate is None else min(int(self._rate / 4) + 1, _BLOCK_TRIPS)
        sender = ThreadPoolExecutor(1)
        sent: tuple[list[SurveyTrip], Future[list[Prediction]]] | None = None
        try:
            for block in _blocks(trips, size):
                bodies = [{**self._body(trip), "mode": trip.mode} for trip in block]
                answered = zip(sent[0], sent[1].result(), strict=True) if sent else ()
                sent = block, sender.submit(self._client.observe, bodies)
                yield from answered
            if sent:
                yield from zip(sent[0], sent[1].result(), strict=True)
        finally:
            sender.shutdown(wait=False)

    def _predict_then_label(self, trips: Iterable[SurveyTrip], delay: Delay) -> Iterator[_Answered]:
        late: LateLabels[tuple[str, str]] = LateLabels(delay)
        for trip in trips:
            for label in late.due_before(trip):
                self._client.label(*label, wait=True)
            body = self._body(trip)
            try:
                prediction = self._client.predict(**body, ask_share=self._ask_share)
                self.was_asked = self._ask_share == 1 or prediction.ask
            except ServiceError as error:
                if error.status != 409:
                    raise
                # An earlier run labelled it, so this only fetches the stored prediction.
                (prediction,) = self._client.observe([{**body, "mode": trip.mode}])
                self.was_asked = True
            yield trip, prediction
            if self.was_asked:
                late.add((prediction.trip_id, trip.mode))
        for label in late.rest():
            self._client.label(*label, wait=True)

    def _body(self, trip: SurveyTrip) -> dict[str, Any]:
        optional = "start_place", "end_place", "available", "weight"
        return {
            "trip_id": _trip_id(self._run_id, trip),
            "features": trip.features,
            "traveller_id": trip.traveller_id,
            "time": trip.local_time or trip.time,
            **{name: its for name in optional if (its := getattr(trip, name)) is not None},
        }


def _blocks(trips: Iterable[SurveyTrip], most: int) -> Iterator[list[SurveyTrip]]:
    stream = iter(trips)
    for first in stream:
        size = max(min(most, _BLOCK_CELLS // max(len(first.features), 1)), 1)
        yield [first, *islice(stream, size - 1)]


def _paced(trips: Iterable[SurveyTrip], per_second: float) -> Iterator[SurveyTrip]:
    began = time.monotonic()
    for count, trip in enumerate(trips):
        time.sleep(max(began + count / per_second - time.monotonic(), 0))
        yield trip
