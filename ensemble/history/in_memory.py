"""Travellers' labelled trips in memory. The service keeps the same in Redis."""

from bisect import insort
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import NamedTuple

from ensemble.history.history import HistoryFeatures, PastTrip, TripSummary
from ensemble.history.journeys import as_journeys, with_journey, with_mode
from ensemble.trips.places import Journey
from ensemble.trips.trip import Trip
from ensemble.trips.values import code_key


class PendingHistoryEntry(NamedTuple):
    """A predicted trip's place in a history, until its label comes."""

    traveller: str
    order: int
    summary: TripSummary


class InMemoryHistory:
    def __init__(self, history_features: HistoryFeatures) -> None:
        self.features = history_features
        self._histories: OrderedDict[str, list[tuple[int, PastTrip]]] = OrderedDict()
        self._journeys: dict[str, bytes] = {}
        self.last_order = 0

    def load(self, traveller: str, labelled: Iterable[PastTrip], journeys: bytes = b"") -> None:
        self._journeys[traveller] = journeys
        self.last_order = int(as_journeys(journeys)["order"].max(initial=self.last_order))
        self._histories[traveller] = [(self._next(), each) for each in labelled]

    def restore(
        self, traveller: str, labelled: list[tuple[int, PastTrip]], journeys: bytes
    ) -> None:
        """Take in a saved history, whose trips keep their orders."""
        self._histories[traveller] = labelled
        if journeys:
            self._journeys[traveller] = journeys

    def labelled(self, traveller: str) -> list[tuple[int, PastTrip]]:
        """Each with its order of prediction."""
        return self._histories.get(traveller, [])

    def refill(self, traveller: str, labelled: list[tuple[int, PastTrip]]) -> None:
        """Take back the trips that retracted ones had pushed out."""
        if traveller in self._histories:
            both = dict(labelled) | dict(self._histories[traveller])
            self._histories[traveller] = sorted(both.items())[-self.features.settings.max_trips :]

    def journeys(self, traveller: str | None) -> bytes:
        return b"" if traveller is None else self._journeys.get(traveller, b"")

    def recall(
        self, traveller: str | None, trip: Trip, journey: Journey | None = None
    ) -> tuple[Trip, PendingHistoryEntry | None]:
        """The trip with what is known of its traveller now, and with the name given here."""
        if traveller is None or not self.features.settings.max_trips:
            return trip, None
        summary = self.features.summarise(trip, journey)
        labelled = [each for _, each in self._histories.get(traveller, ())]
        entry = PendingHistoryEntry(traveller, self._next(), summary)
        return {
            **self.features.recall(trip, summary, labelled, self.journeys(traveller)),
            "traveller": traveller,
        }, entry

    def peek(self, traveller: str | None, trip: Trip, journey: Journey | None) -> Trip:
        """As `recall`, for a trip that will get no label, and so no place."""
        trip, entry = self.recall(traveller, trip, journey)
        self.last_order -= entry is not None
        return trip

    def label(self, entry: PendingHistoryEntry | None, mode: str) -> None:
        if entry is None:
            return
        settings = self.features.settings
        history = self._histories.setdefault(entry.traveller, [])
        insort(history, (entry.order, PastTrip(code_key(mode), entry.summary)), key=itemgetter(0))
        del history[: -settings.max_trips]
        if (journey := entry.summary.journey) is not None:
            earlier = self.journeys(entry.traveller)
            self._journeys[entry.traveller] = with_journey(earlier, entry.order, journey, mode)
        self._histories.move_to_end(entry.traveller)
        if len(self._histories) > settings.in_memory:
            self.erase(next(iter(self._histories)))

    def correct(self, traveller: str, order: int, mode: str) -> None:
        self._change_journey(traveller, order, mode)
        history = self._histories.get(traveller, [])
        for index, (known, past) in enumerate(history):
            if known == order:
                history[index] = order, past._replace(mode=code_key(mode))

    def forget(self, traveller: str, order: int) -> None:
        """Take one trip out of a history."""
        self._change_journey(traveller, order, None)
        if history := self._histories.get(traveller):
            history[:] = [(known, past) for known, past in history if known != order]

    def erase(self, traveller: str) -> None:
        self._histories.pop(traveller, None)
        self._journeys.pop(traveller, None)

    def __iter__(self) -> Iterator[str]:
        """The travellers, from the one who was labelled longest ago."""
        return iter(self._histories)

    def __contains__(self, traveller: str) -> bool:
        return traveller in self._histories

    def _change_journey(self, traveller: str, order: int, mode: str | None) -> None:
        if traveller in self._journeys:
            self._journeys[traveller] = with_mode(self._journeys[traveller], order, mode)

    def _next(self) -> int:
        self.last_order += 1
        return self.last_order
