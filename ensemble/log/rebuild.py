"""A model and its log made anew, without retracted labels and erased travellers.

Later trips were predicted by a model that knew those labels, and their votes and histories are in
the log. So each is predicted again at the position at which it was first predicted. The new log
holds the new votes, and the model stays a pure function of its log.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from ensemble.data.places import Journey
from ensemble.data.rows import Row
from ensemble.data.trip import Trip
from ensemble.labels.share_sums import Changes
from ensemble.log.entries import Entry, apply, retracted_by
from ensemble.places.journeys import journey_of
from ensemble.spec import ModelSpec
from ensemble.travellers.history import HistoryFeatures, PastTrip
from ensemble.travellers.in_memory import InMemoryHistory, PendingHistoryEntry


class Removals:
    """What the retractions and erasures among some entries ask for."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.positions: set[int] = set()
        self._withdrawn: set[int] = set()
        self.travellers: set[str] = set()
        self.last = 0
        """The position of the last of them."""
        self.add(entries)

    def add(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            if entry.kind in ("retraction", "erasure"):
                self.last = entry.position
                self.positions.update(retracted_by(entry))
            if entry.details.get("withdraw"):
                self._withdrawn.update(retracted_by(entry))
            if entry.kind == "erasure":
                self.travellers.add(entry.details["traveller"])

    def takes(self, entry: Entry) -> bool:
        """Whether it is a trip that must go, or a correction of one."""
        if entry.kind == "erasure":
            return False
        position = entry.details.get("corrects", entry.position)
        return position in self.positions or entry.traveller in self.travellers

    def count_out(self, entry: Entry, changes: Changes) -> None:
        """Of an entry with its latest mode. A retracted trip stays as an unlabelled one."""
        entry.count_label(changes, entry.mode, -1)
        if entry.position not in self.positions or entry.position in self._withdrawn:
            entry.count_prediction(changes, -1)

    @property
    def cause(self) -> str:
        causes = ["labels were retracted"] * bool(self.positions)
        return " and ".join(causes + ["travellers were erased"] * bool(self.travellers))


class Rebuild:
    """`survey` every entry before `run` reaches the position at which its trip was predicted."""

    def __init__(self, spec: ModelSpec, removals: Removals) -> None:
        self.engine = spec.new_engine()
        self.removals = removals
        self.labels_removed = 0
        self._first_removed: int | None = None
        # Travellers whose history held a retracted label, and the first such label's position.
        self._misled: dict[str, int] = {}
        # Those with trips from format 1, which kept no order of prediction.
        self._unordered: set[str] = set()
        self._journeys: Mapping[str, bytes] = {}
        self._features = HistoryFeatures(spec.travellers.model_copy(update={"in_memory": 2**62}))
        self._history = InMemoryHistory(self._features)
        self._late: defaultdict[int, list[int]] = defaultdict(list)
        self._predicted: dict[int, Entry] = {}
        self._removed: dict[int, Entry] = {}

    @property
    def has_work(self) -> bool:
        return self._first_removed is not None

    def survey(self, entry: Entry) -> None:
        if self.removals.takes(entry):
            self._first_removed = self._first_removed or entry.position
            if entry.kind == "label" and entry.traveller:
                self._misled.setdefault(entry.traveller, entry.position)
        elif self._is_misled(entry) and entry.predicted_at < entry.position - 1:
            self._late[entry.predicted_at].append(entry.position)

    def also_needs(self, entries: Sequence[Entry]) -> list[int]:
        """The positions of the later entries that were predicted during these."""
        return [later for entry in entries for later in self._late.get(entry.position - 1, ())]

    def needs_journeys_of(self, entries: Iterable[Entry]) -> set[str]:
        """The log holds no exact place, so these travellers' come from their histories."""
        return {e.traveller for e in entries if e.traveller in self._misled and "derived" in e.trip}

    def run(
        self, entries: Sequence[Entry], later: Mapping[int, Entry], journeys: Mapping[str, bytes]
    ) -> Iterator[Entry | Future[Any]]:
        """Yields each entry of the new log once it is learnt, and any fit to wait for."""
        engine, self._journeys = self.engine, journeys
        early = dict(zip(later, engine.prepare([e.trip for e in later.values()]), strict=True))
        for entry, row in zip(entries, engine.prepare([e.trip for e in entries]), strict=True):
            while (unfinished := engine.advance()) is not None:
                yield unfinished
            for position in self._late.pop(entry.position - 1, ()):
                if position in later:
                    self._predicted[position] = self._predict(later[position], early[position])
            new = self._rewritten(entry, row)
            is_same = new.trip is entry.trip or not new.holds_trip or new.trip == entry.trip
            apply(engine, new, row if is_same else engine.prepare([new.trip])[0])
            self._remember(new)
            yield new

    def histories(self) -> dict[str, list[tuple[int, PastTrip]]]:
        """As they would have been, for the travellers whose history held a retracted label."""
        return {
            each: self._history.labelled(each) for each in self._misled.keys() - self._unordered
        }

    def share_changes(self) -> Changes:
        changes = Changes()
        for entry in self._removed.values():
            self.removals.count_out(entry, changes)
        return changes

    def _is_misled(self, entry: Entry) -> bool:
        first = self._first_removed
        return entry.kind == "label" and first is not None and entry.predicted_at >= first

    def _rewritten(self, entry: Entry, row: Row) -> Entry:
        if self.removals.takes(entry):
            self._note_removed(entry)
            return Entry(entry.position, kind="removed")
        if entry.kind in ("retraction", "erasure") and entry.position <= self.removals.last:
            return Entry(entry.position, kind="removed")
        if self._is_misled(entry) and entry.predicted_at == entry.position - 1:
            return self._predict(entry, row)
        return self._predicted.pop(entry.position, entry)

    def _note_removed(self, entry: Entry) -> None:
        self.labels_removed += not entry.is_edit
        if (counted := entry.counted) is not None:
            details = entry.details | {"counted": counted}
            self._removed[entry.position] = Entry(entry.position, mode=entry.mode, details=details)
        elif (label := entry.details.get("corrects", 0)) in self._removed:
            self._removed[label] = replace(self._removed[label], mode=entry.mode)

    def _predict(self, entry: Entry, row: Row) -> Entry:
        trip = self.engine.areas.recall(entry.trip)
        if entry.predicted_at >= self._misled.get(entry.traveller or "", entry.position):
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
        return journey_of(self._journeys.get(entry.traveller or "", b""), entry.order)

    def _remember(self, entry: Entry) -> None:
        if (traveller := entry.traveller) is None or traveller not in self._misled:
            return
        if entry.kind == "label":
            summary = self._features.summarise(entry.trip, self._journey(entry))
            order = entry.order or entry.position
            if not entry.order:
                self._unordered.add(traveller)
            self._history.label(PendingHistoryEntry(traveller, order, summary), entry.mode)
        elif entry.kind == "correction":
            self._history.correct(traveller, entry.order or entry.details["corrects"], entry.mode)
