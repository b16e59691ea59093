"""A replay without retracted labels and erased travellers, which gives a new log as it goes.

Later trips were predicted by a model that knew those labels, and their votes and histories are in
the log. So each is predicted again at the position at which it was first predicted. The new log
holds the new votes, and the model stays a pure function of its log.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ensemble.history.history import HistoryFeatures, PastTrip
from ensemble.history.in_memory import InMemoryHistory, PendingHistoryEntry
from ensemble.history.journeys import as_journeys, journey_of
from ensemble.history.settings import TravellerSettings
from ensemble.log.entries import Entry
from ensemble.log.removals import Touched
from ensemble.log.replay import Log, Replay, Steps
from ensemble.model.engine import Engine
from ensemble.trips.places import Journey
from ensemble.trips.rows import Row
from ensemble.trips.trip import Trip

History = tuple[list[tuple[int, PastTrip]], bytes]
"""A traveller's labelled trips, each with its order, and their journeys."""
Histories = Callable[[Collection[str]], Mapping[str, History]]


@dataclass
class Progress:
    """With a checkpoint of the engine, all that it takes to go on with a rebuild."""

    touched: Touched
    history: InMemoryHistory
    """That of the misled travellers, as it would have been."""
    predicted: dict[int, Entry] = field(default_factory=dict)
    """The trips that have been predicted again, and whose labels are still to come."""
    unordered: set[str] = field(default_factory=set)
    """Travellers with trips from format 1, which kept no order of prediction."""
    in_history: set[str] = field(default_factory=set)
    is_exact: bool = True
    """False if it had to begin without the trimmed entries."""

    @classmethod
    def of(cls, touched: Touched, settings: TravellerSettings) -> "Progress":
        unbounded = settings.model_copy(update={"in_memory": 2**62})
        return cls(touched, InMemoryHistory(HistoryFeatures(unbounded)))

    def histories(self) -> dict[str, list[tuple[int, PastTrip]]]:
        travellers = self.touched.misled.keys() - self.unordered
        return {each: self.history.labelled(each) for each in travellers}


class Rebuild(Replay):
    """Its steps give the entries of the new log. `touched` must have seen the whole old one."""

    def __init__(self, engine: Engine, log: Log, progress: Progress, stored: Histories) -> None:
        super().__init__(engine, log)
        self.progress, self._touched, self._history = progress, progress.touched, progress.history
        self._read_stored = stored
        self._stored: Mapping[str, History] = {}
        self._later: dict[int, tuple[Entry, Row]] = {}

    def recall_histories(self) -> Steps:
        """Call it first, unless the rebuild is being resumed."""
        self._stored = self._read_stored(misled := self._touched.misled.keys())
        for block in self.log.of(misled, self.position) if misled else ():
            for entry in block:
                if entry.position not in self._touched.going:
                    self._remember(entry)
            yield None

    def learn(self, entries: Sequence[Entry]) -> Steps:
        late = self._touched.late
        later = self.log.at(at for entry in entries for at in late.get(entry.position - 1, ()))
        rows = self.engine.prepare([entry.trip for entry in later.values()])
        self._later = dict(zip(later, zip(later.values(), rows, strict=True), strict=True))
        # The log holds no exact place, so journeys come from the stored histories.
        named = {entry.traveller for entry in (*entries, *later.values())}
        self._stored = self._read_stored(self._touched.misled.keys() & named)
        yield from super().learn(entries)

    def _step(self, entry: Entry, row: Row) -> Steps:
        yield from self.settle()
        predicted = self.progress.predicted
        for position in self._touched.late.pop(entry.position - 1, ()):
            if position in self._later:
                predicted[position] = self._predict(*self._later[position])
                yield None
        if entry.position in self._touched.going:
            self._begin_history(entry)
            new = Entry(entry.position, kind="removed")
        elif self._touched.is_misled(entry) and entry.predicted_at == entry.position - 1:
            new = self._predict(entry, row)
        else:
            new = predicted.pop(entry.position, entry)
        if new.holds_trip and new.trip is not entry.trip and new.trip != entry.trip:
            (row,) = self.engine.prepare([new.trip])
        self._remember(new)
        yield self._apply(new, row)

    def _predict(self, entry: Entry, row: Row) -> Entry:
        trip = self.engine.areas.recall(entry.trip)
        if entry.predicted_at >= self._touched.misled.get(entry.traveller or "", entry.position):
            plain: Trip = {**trip}
            plain.pop("history", None)
            trip, _ = self._history.recall(entry.traveller, plain, self._journey(entry))
        if trip is not entry.trip:
            entry, (row,) = replace(entry, trip=trip), self.engine.prepare([trip])
        if entry.ballot is None:
            return entry
        details = entry.details | {"predicted_at": entry.predicted_at}
        details.pop("overdue", None)
        if (counted := entry.counted) is not None:
            details["counted"] = counted
        return replace(entry, ballot=self.engine.predict(row).to_plain(), details=details)

    def _journey(self, entry: Entry) -> Journey | None:
        return journey_of(self._stored[entry.traveller or ""][1], entry.order)

    def _remember(self, entry: Entry) -> None:
        if (traveller := entry.traveller) is None or traveller not in self._touched.misled:
            return
        self._begin_history(entry)
        if entry.kind == "label":
            summary = self._history.features.summarise(entry.trip, self._journey(entry))
            order = entry.order or entry.position
            if not entry.order:
                self.progress.unordered.add(traveller)
            self._history.forget(traveller, order)
            self._history.label(PendingHistoryEntry(traveller, order, summary), entry.mode)
        elif entry.kind == "correction":
            self._history.correct(traveller, entry.order or entry.details["corrects"], entry.mode)

    def _begin_history(self, entry: Entry) -> None:
        """At a traveller's first entry, with what is still stored of their trimmed trips."""
        traveller, begun = entry.traveller or "", self.progress.in_history
        if traveller in self._touched.misled and traveller not in begun and entry.kind == "label":
            begun.add(traveller)
            labelled, stored = self._stored[traveller]
            first = self.engine.first_entries.of(traveller)
            if entry.order and first is not None and first < self.log.first:
                below = min(entry.order, self._touched.lowest_order.get(traveller, entry.order))
                journeys = as_journeys(stored)
                earlier = journeys[journeys["order"] < below].tobytes()
                self._history.restore(traveller, [t for t in labelled if t[0] < below], earlier)
