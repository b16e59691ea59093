"""What retractions and erasures ask for, and which entries of the log that touches."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from ensemble.labels.share_sums import Changes
from ensemble.log.entries import Entry, label_origin, retracted_by
from ensemble.scores.first_entries import FirstEntries


class Removals:
    """What the retractions and erasures among some entries ask for."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.positions: set[int] = set()
        self.travellers: set[str] = set()
        self.last = 0
        """The position of the last of them."""
        self._first = 0
        self._withdrawn: set[int] = set()
        self._may_have_labels = self._names_trimmed_labels = False
        self.add(entries)

    def add(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            if entry.kind in ("retraction", "erasure"):
                self._first, self.last = self._first or entry.position, entry.position
                self.positions.update(retracted_by(entry))
                self._names_trimmed_labels |= "and_trimmed" in entry.details
            if entry.details.get("withdraw"):
                self._withdrawn.update(retracted_by(entry))
            if entry.kind == "erasure":
                self.travellers.add(entry.details["traveller"])
                self._may_have_labels |= "unlabelled" not in entry.details

    def takes(self, entry: Entry) -> bool:
        """Whether it is a trip that must go, or a correction of one."""
        if entry.kind == "erasure":
            return False
        position = entry.details.get("corrects", entry.position)
        return position in self.positions or entry.traveller in self.travellers

    def untouched(self, seen: FirstEntries) -> int:
        """The log has nothing to remove up to here. `seen` is of an engine that is past them."""
        if seen.is_partial and self.travellers:
            return 0
        firsts = [*self.positions, *map(seen.of, self.travellers), self._first or self.last]
        return min(filter(None, firsts), default=1) - 1

    def reach_before(self, first: int, seen: FirstEntries) -> bool:
        """Whether the engine may have learnt from something of theirs before that position."""
        labels = filter(None, [*self.positions, *map(seen.of, map(label_origin, self.travellers))])
        is_unsure = self._names_trimmed_labels or (seen.is_partial and self._may_have_labels)
        return first > 1 and (is_unsure or any(position < first for position in labels))

    def count_out(self, entry: Entry, changes: Changes) -> None:
        """Of an entry with its latest mode. A retracted trip stays as an unlabelled one."""
        entry.count_label(changes, entry.mode, -1)
        if entry.position not in self.positions or entry.position in self._withdrawn:
            entry.count_prediction(changes, -1)

    @property
    def cause(self) -> str:
        causes = ["labels were retracted"] * bool(self.positions)
        return " and ".join(causes + ["travellers were erased"] * bool(self.travellers))


class Touched:
    """What some removals come to. Show it the log in order, from the position `reached` on."""

    def __init__(self, removals: Removals, seen: FirstEntries, first: int) -> None:
        self.removals = removals
        self.reached = max(removals.untouched(seen), first - 1)
        self.has_trimmed_labels = removals.reach_before(first, seen)
        """If so, every checkpoint has learnt what must go."""
        self.going: set[int] = set()
        """The entries that are to be `removed`: those taken, and the removals themselves."""
        self.labels = 0
        self.first_learnt: int | None = None
        self.misled: dict[str, int] = {}
        """Travellers whose history held a retracted label, and the first such label's position."""
        self.lowest_order: dict[str, int] = {}
        """Of each misled traveller's trips from that label on."""
        self.late: defaultdict[int, list[int]] = defaultdict(list)
        """The labels to predict again, by the position at which their trips were predicted."""
        self._counted: dict[int, Entry] = {}
        self._takes_any = False

    @property
    def has_work(self) -> bool:
        return self._takes_any or self.has_trimmed_labels

    def see(self, entries: Iterable[Entry]) -> list[Entry]:
        """Returns those that are taken."""
        taken = []
        for entry in entries:
            self.reached = entry.position
            if self.removals.takes(entry):
                self._take(entry)
                taken.append(entry)
            elif entry.kind in ("retraction", "erasure") and entry.position <= self.removals.last:
                self.going.add(entry.position)
            elif self.is_misled(entry) and entry.predicted_at < entry.position - 1:
                self.late[entry.predicted_at].append(entry.position)
            if entry.order and (traveller := entry.traveller or "") in self.misled:
                lowest = self.lowest_order.get(traveller, entry.order)
                self.lowest_order[traveller] = min(lowest, entry.order)
        return taken

    def is_misled(self, entry: Entry) -> bool:
        """Whether it was predicted by a model that had learnt what must go."""
        first = self.first_learnt
        return entry.kind == "label" and first is not None and entry.predicted_at >= first

    def may_start_from(self, checkpoint: int) -> bool:
        is_before = self.first_learnt is None or checkpoint < self.first_learnt
        return is_before and not self.has_trimmed_labels

    def share_changes(self) -> Changes:
        changes = Changes()
        for entry in self._counted.values():
            self.removals.count_out(entry, changes)
        return changes

    def _take(self, entry: Entry) -> None:
        self._takes_any = True
        self.going.add(entry.position)
        self.labels += not entry.is_edit
        if entry.kind != "no-trip":
            self.first_learnt = self.first_learnt or entry.position
        traveller = entry.traveller
        if entry.kind == "label" and traveller and traveller not in self.removals.travellers:
            self.misled.setdefault(traveller, entry.position)
        if (counted := entry.counted) is not None:
            details = entry.details | {"counted": counted}
            self._counted[entry.position] = Entry(entry.position, mode=entry.mode, details=details)
        elif label := self._counted.get(entry.details.get("corrects", 0)):
            self._counted[label.position] = replace(label, mode=entry.mode)
