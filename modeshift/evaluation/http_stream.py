"""Test-then-train over a stream of labelled trips, through a running service."""

import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from typing import Any

from ensemble.errors import ServiceError
from ensemble.scores.events import Event
from ensemble.scores.results import Status, TimelinePoint
from ensemble.scores.shares import Share
from ensemble.trips.values import code_key
from modeshift.client import Client
from modeshift.client.bodies import fields_of
from modeshift.evaluation.late_labels import Delay, LateLabels
from modeshift.evaluation.streams import BLOCK_TRIPS, Outcome, in_blocks, trip_id_of
from modeshift.prediction import Prediction
from modeshift.survey.trip import SurveyTrip

_Answered = tuple[SurveyTrip, Prediction]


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
        size = BLOCK_TRIPS if self._rate is None else min(int(self._rate / 4) + 1, BLOCK_TRIPS)
        sender = ThreadPoolExecutor(1)
        sent: tuple[list[SurveyTrip], Future[list[Prediction]]] | None = None
        try:
            for block in in_blocks(trips, size):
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
        return {"trip_id": trip_id_of(self._run_id, trip), **fields_of(trip)}


def _paced(trips: Iterable[SurveyTrip], per_second: float) -> Iterator[SurveyTrip]:
    began = time.monotonic()
    for count, trip in enumerate(trips):
        time.sleep(max(began + count / per_second - time.monotonic(), 0))
        yield trip
