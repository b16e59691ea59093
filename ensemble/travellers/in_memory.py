"""Travellers' labelled trips in memory. The service keeps the same in Redis."""

from bisect import insort
from collections import OrderedDict
from collections.abc import Iterable
from operator import itemgetter
from typing import NamedTuple

from ensemble.data.trip import Trip
from ensemble.data.values import code_key
from ensemble.travellers.history import HistoryFeatures, PastTrip, TripSummary


class PendingHistoryEntry(NamedTuple):
    """A predicted trip's place in a history, until its label comes."""

    traveller: str
    order: int
    summary: TripSummary


class InMemoryHistory:
    def __init__(self, history_features: HistoryFeatures) -> None:
        self._history_features = history_features
        self._histories: OrderedDict[str, list[tuple[int, PastTrip]]] = OrderedDict()
        self._order = 0

    def load(self, traveller: str, labelled: Iterable[PastTrip]) -> None:
        self._histories[traveller] = [(self._next(), each) for each in labelled]

    def recall(self, traveller: str | None, trip: Trip) -> tuple[Trip, PendingHistoryEntry | None]:
        """The trip with what is known of its traveller now, and with the name given here."""
        if traveller is None or not self._history_features.settings.max_trips:
            return trip, None
        summary = self._history_features.summarise(trip)
        labelled = [each for _, each in self._histories.get(traveller, ())]
        entry = PendingHistoryEntry(traveller, self._next(), summary)
        return {
            **self._history_features.recall(trip, summary, labelled),
            "traveller": traveller,
        }, entry

    def label(self, entry: PendingHistoryEntry | None, mode: str) -> None:
        if entry is None:
            return
        settings = self._history_features.settings
        history = self._histories.setdefault(entry.traveller, [])
        insort(history, (entry.order, PastTrip(code_key(mode), entry.summary)), key=itemgetter(0))
        del history[: -settings.max_trips]
        self._histories.move_to_end(entry.traveller)
        if len(self._histories) > settings.in_memory:
            self._histories.popitem(last=False)

    def correct(self, traveller: str, order: int, mode: str) -> None:
        history = self._histories.get(traveller, [])
        for place, (known, past) in enumerate(history):
            if known == order:
                history[place] = order, past._replace(mode=code_key(mode))

    def forget(self, traveller: str, order: int) -> None:
        """Take one trip out of a history."""
        if history := self._histories.get(traveller):
            history[:] = [(known, past) for known, past in history if known != order]

    def erase(self, traveller: str) -> None:
        self._histories.pop(traveller, None)

    def __contains__(self, traveller: str) -> bool:
        return traveller in self._histories

    def _next(self) -> int:
        self._order += 1
        return self._order
