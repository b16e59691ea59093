"""What has happened to a model, as plain data that outlives any snapshot."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, cast

from ensemble.scores.events import Event
from ensemble.scores.results import TimelinePoint
from ensemble.scores.scores import Scores
from ensemble.trips.cache import Answer

_MOST_EVENTS = 1000
_MOST_POINTS = 1000
_MOST_SET_ASIDE_EVENTS = 100


@dataclass
class MemberRecord:
    detections: int = 0
    """Checks that triggered retraining. One check can find several kinds of drift."""
    detections_by_kind: dict[str, int] = field(default_factory=dict)
    fits: int = 0
    replacements: int = 0
    rejections: int = 0
    failures: int = 0
    last_failure: str | None = None


@dataclass
class Ledger:
    labels: int = 0
    edits: int = 0
    """The log's other entries, such as corrections."""
    scores: Scores = field(default_factory=Scores)
    weighted: Scores | None = None
    """The scores by expansion weight, once a trip has had one."""
    by_traveller: dict[str, Scores] = field(default_factory=dict)
    """Those of `known` travellers and of `newcomers`."""
    members: dict[str, MemberRecord] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    events_ever: int = 0
    alarms: dict[str, int] = field(default_factory=dict)
    """Those raised on `labelled` trips and on `predicted` ones, and each `shift` and `turnover`."""
    predicted_checked: int = 0
    timeline: list[TimelinePoint] = field(default_factory=list)
    values_left_out: int = 0
    """New features and categories for which the schema had no room."""
    entries_set_aside: int = 0
    day: str | None = None
    """That of the latest labelled trip, if it has a date."""

    @property
    def position(self) -> int:
        """In the log."""
        return self.labels + self.edits

    @property
    def _dated(self) -> dict[str, str]:
        return {"date": self.day} if self.day else {}

    def scores_for(self, answer: Answer) -> list[tuple[Scores, float]]:
        """Where a label counts, and as how many trips."""
        counted = [(self.scores, answer.weight)]
        if self.weighted is None and answer.expansion != 1:
            self.weighted = deepcopy(self.scores)
        if self.weighted is not None:
            counted.append((self.weighted, answer.weight * answer.expansion))
        if answer.had_history >= 0:
            whose = "known" if answer.had_history else "newcomers"
            if whose not in self.by_traveller:
                self.by_traveller[whose] = Scores()
            counted.append((self.by_traveller[whose], answer.weight))
        return counted

    def record_counted(self, event: str, **details: Any) -> None:
        self.alarms[event] = self.alarms.get(event, 0) + 1
        self.record(event, **details)

    def member(self, name: str) -> MemberRecord:
        return self.members.setdefault(name, MemberRecord())

    def record(self, event: str, **details: Any) -> None:
        self.events_ever += 1
        entry = {"id": self.events_ever, "type": event, "at": self.labels, **self._dated, **details}
        self.events.append(cast(Event, entry))
        del self.events[:-_MOST_EVENTS]

    def record_failure(self, member: str, cause: str) -> None:
        record = self.member(member)
        record.failures += 1
        # A broken member fails on every trip, and must not crowd out the other events.
        if record.failures.bit_count() == 1:
            self.record("failure", member=member, cause=cause)
        record.last_failure = cause

    def set_aside(self, position: int, is_edit: bool, cause: str) -> None:
        """Move past a log entry that cannot be learnt, however far the attempt has come."""
        if is_edit:
            self.edits = position - self.labels
        else:
            self.labels = position - self.edits
        self.entries_set_aside += 1
        if self.entries_set_aside <= _MOST_SET_ASIDE_EVENTS:
            self.record("skipped", cause=f"log entry {position} is set aside: {cause}")

    @property
    def point_is_due(self) -> bool:
        return self.labels % (50 if self.labels < 2500 else 250) == 0

    def add_point(self, macro_f1: float, accuracy: float, members: dict[str, float]) -> None:
        """When the timeline is full, its older half loses every other point."""
        self.timeline.append(
            {"at": self.labels, "macro_f1": macro_f1, "accuracy": accuracy, "members": members}
        )
        if self.day:
            self.timeline[-1]["date"] = self.day
        if len(self.timeline) > _MOST_POINTS:
            del self.timeline[1 : _MOST_POINTS // 2 : 2]
