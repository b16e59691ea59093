"""Which labels a retraction takes back."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from ensemble.errors import TripError
from ensemble.log.entries import Entry, retracted_by, retracting, source_origin
from ensemble.scores.first_entries import FirstEntries


@dataclass
class Selection:
    """Show it the log in order. It leaves out what an earlier retraction has taken back."""

    trip_ids: Collection[str] | None = None
    source: str | None = None
    first: int | None = None
    last: int | None = None
    withdraw: bool = False
    positions: dict[int, None] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        has_range = self.first is not None or self.last is not None
        if (self.trip_ids is not None) + (self.source is not None) + has_range != 1:
            raise TripError("body", "give one of `trip_ids`, `source`, or `first` and `last`")
        if has_range and (self.first is None or self.last is None):
            raise TripError("first" if self.first is None else "last", "a range needs both ends")
        if has_range and not 1 <= (self.first or 0) <= (self.last or 0):
            raise TripError("first", "must be at least 1, and no more than `last`")
        self.trip_ids = None if self.trip_ids is None else frozenset(self.trip_ids)

    def see(self, entry: Entry) -> None:
        if (entry.holds_trip or entry.kind == "unreadable") and self._matches(entry):
            self.positions[entry.position] = None
        for position in retracted_by(entry):
            self.positions.pop(position, None)

    def retraction(self, seen: FirstEntries, log_first: int) -> Entry:
        entry = retracting(self.positions)
        if self.withdraw:
            entry.details["withdraw"] = True
        if self._names_trimmed(seen, log_first):
            entry.details["and_trimmed"] = True
        return entry

    def is_exact(self, seen: FirstEntries, log_first: int, checkpoints: Iterable[int]) -> bool:
        """Whether the model would go on to forget nothing else."""
        wanted = range(log_first - 1, min(self.positions, default=0))
        has_start = log_first == 1 or any(position in wanted for position in checkpoints)
        return has_start and not self._names_trimmed(seen, log_first)

    def _names_trimmed(self, seen: FirstEntries, log_first: int) -> bool:
        first = self.first if self.source is None else seen.of(source_origin(self.source))
        return first is not None and first < log_first

    def _matches(self, entry: Entry) -> bool:
        if self.trip_ids is not None:
            return entry.trip_id in self.trip_ids
        if self.source is not None:
            return entry.details.get("source") == self.source
        return (self.first or 0) <= entry.position <= (self.last or 0)
