"""Travellers' labelled trips in memory. The service keeps the same in Redis."""

from bisect import insort
from collections import OrderedDict
from collections.abc import Iterable
from typing import NamedTuple

from ensemble.travellers.history import Earlier, Historian, Sketch
from ensemble.trip import Trip
from ensemble.values import code_key


class Page(NamedTuple):
    """A predicted trip's place in a diary, until its label comes."""

    traveller: str
    order: int
    sketch: Sketch


class Diaries:
    def __init__(self, historian: Historian) -> None:
        self._historian = historian
        self._diaries: OrderedDict[str, list[tuple[int, Earlier]]] = OrderedDict()
        self._order = 0

    def load(self, traveller: str, labelled: Iterable[Earlier]) -> None:
        self._diaries[traveller] = [(self._next(), each) for each in labelled]

    def recall(self, traveller: str | None, trip: Trip) -> tuple[Trip, Page | None]:
        """The trip with what is known of its traveller now, and with the name given here."""
        if traveller is None or not self._historian.settings.max_trips:
            return trip, None
        sketch = self._historian.sketch(trip)
        labelled = [each for _, each in self._diaries.get(traveller, ())]
        page = Page(traveller, self._next(), sketch)
        return {**self._historian.recall(trip, sketch, labelled), "traveller": traveller}, page

    def label(self, page: Page | None, mode: str) -> None:
        if page is None:
            return
        settings = self._historian.settings
        diary = self._diaries.setdefault(page.traveller, [])
        insort(diary, (page.order, Earlier(code_key(mode), page.sketch)))
        del diary[: -settings.max_trips]
        self._diaries.move_to_end(page.traveller)
        if len(self._diaries) > settings.in_memory:
            self._diaries.popitem(last=False)

    def _next(self) -> int:
        self._order += 1
        return self._order
