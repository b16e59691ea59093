"""The entries of a model's log, and what each does to the engine."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, groupby
from typing import TYPE_CHECKING, Any, Literal

from typing_extensions import TypedDict

from ensemble.history.areas import area_keys
from ensemble.labels.asking import Request
from ensemble.labels.share_sums import NO_TRIP, Changes, Counted
from ensemble.trips.trip import Trip
from ensemble.voting.ballot import Ballot

if TYPE_CHECKING:
    from ensemble.model.engine import Engine
    from ensemble.trips.rows import Row

Kind = Literal["label", "no-trip", "correction", "retraction", "erasure", "removed", "unreadable"]


class Details(TypedDict, total=False):
    """Stored as they stand, so no key may be renamed."""

    source: str
    predicted_at: int
    """The position that the model had reached when it predicted the trip."""
    overdue: bool
    """Whether a check or a fit that was due at that position had yet to take effect."""
    chance: float
    asked: bool
    counted: Counted
    """Its `probabilities` are left out for as long as they are the ballot's."""
    corrects: int
    """A correction's: the position of the label."""
    areas: list[str]
    was: str
    """A correction's, for a trip with places: its keys among the areas, and its mode until now."""
    positions: list[tuple[int, int]]
    """A retraction's: the first and last of each run of labels that it takes back."""
    withdraw: bool
    """A retraction's: whether predicted trips leave the shares, and not only their labels."""
    and_trimmed: bool
    """A retraction's: whether it also names labels that the log no longer has."""
    unlabelled: bool
    """An erasure's: whether the traveller's history was empty."""
    traveller: str
    """The pseudonym, in an entry that holds no trip."""
    cause: str
    stored: dict[str, str]
    """An unreadable entry's: what is wrong with it, and its fields as they were found."""


@dataclass(frozen=True, slots=True)
class Entry:
    position: int
    trip_id: str = ""
    mode: str = ""
    trip: Trip = field(default_factory=lambda: Trip(features={}))
    ballot: dict[str, Any] | None = None
    """None if the trip came with its label, and is the learner's to predict."""
    kind: Kind = "label"
    order: int | None = None
    """The trip's place in its traveller's history."""
    details: Details = field(default_factory=Details)

    @property
    def holds_trip(self) -> bool:
        return self.kind in ("label", "no-trip")

    @property
    def is_edit(self) -> bool:
        """Whether it is counted among the entries that are no labels."""
        if self.kind == "unreadable":
            return "kind" in self.details.get("stored", ())
        return self.kind != "label"

    @property
    def traveller(self) -> str | None:
        return self.trip.get("traveller") or self.details.get("traveller")

    @property
    def origins(self) -> list[str]:
        """The names under which an engine notes it among its `FirstEntries`."""
        names = [traveller] if (traveller := self.traveller) else []
        if self.kind == "label":
            names += map(label_origin, list(names))
            if source := self.details.get("source"):
                names.append(source_origin(source))
        return names

    @property
    def predicted_at(self) -> int:
        if self.ballot is None:
            return self.position - 1
        # In format 1, every entry was a label.
        return self.details.get("predicted_at", int(self.ballot["labels_seen"]))

    @property
    def request(self) -> Request:
        return Request(self.details.get("chance", 1.0), self.details.get("asked", True))

    @property
    def counted(self) -> Counted | None:
        """None for a trip that is no part of the mode shares."""
        counted = self.details.get("counted")
        if counted is None or self.ballot is None or "probabilities" in counted:
            return counted
        return {**counted, "probabilities": self.ballot["probabilities"]}

    def count_prediction(self, changes: Changes, sign: int = 1) -> None:
        if (counted := self.counted) is not None:
            changes.prediction(counted, sign)

    def count_label(self, changes: Changes, mode: str, sign: int = 1) -> None:
        """A label that nobody asked for has no known chance, so it is left out of the sample."""
        if (counted := self.counted) is not None:
            changes.label(counted, mode, self.request.weight * self.request.asked, sign)


def predicted(
    engine: "Engine", trip_id: str, row: "Row", ballot: Ballot, ask_share: float, counted: Counted
) -> Entry:
    """A trip that the engine has just predicted, and whether to ask for its label."""
    # The model knows those who label, so its own errors on them say little of everyone else.
    if (probabilities := engine.as_stranger(row)) is not None:
        counted = {**counted, "probabilities": probabilities}
    details: Details = {"predicted_at": engine.ledger.position, "counted": counted}
    if (request := engine.asking.request(trip_id, ballot.probabilities, ask_share)) != Request():
        details["chance"], details["asked"] = request
    return Entry(0, trip_id, trip=row.trip, ballot=ballot.to_plain(), details=details)


def labelled_as(entry: Entry, mode: str, source: str | None = None) -> Entry:
    details = entry.details | {"source": source} if source else entry.details
    return replace(
        entry, mode=mode, kind="no-trip" if mode == NO_TRIP else "label", details=details
    )


def correcting(label: Entry, mode: str) -> tuple[list[Entry], Changes]:
    """What to append for a new mode, and what that does to the shares. `label` has its latest."""
    label.count_label(changes := Changes(), mode)
    if NO_TRIP in (label.mode, mode):
        # A trip cannot be unlearnt in place. The rebuild counts the old label out.
        return [retracting([label.position]), labelled_as(label, mode)], changes
    label.count_label(changes, label.mode, -1)
    details: Details = {"corrects": label.position}
    if keys := area_keys(label.trip):
        details["areas"], details["was"] = list(keys.values()), label.mode
    if label.traveller:
        details["traveller"] = label.traveller
    correction = Entry(
        0, label.trip_id, mode, kind="correction", order=label.order, details=details
    )
    return [correction], changes


def retracting(positions: Iterable[int]) -> Entry:
    """Consecutive positions are kept as one run.

    >>> retracting([1, 2, 3, 7]).details
    {'positions': [(1, 3), (7, 7)]}
    """
    runs = (list(run) for _, run in groupby(enumerate(positions), lambda at: at[1] - at[0]))
    return Entry(0, kind="retraction", details={"positions": [(r[0][1], r[-1][1]) for r in runs]})


def retracted_by(entry: Entry) -> Iterator[int]:
    runs = entry.details.get("positions", ())
    return chain.from_iterable(range(first, last + 1) for first, last in runs)


def label_origin(traveller: str) -> str:
    return f"label of {traveller}"


def source_origin(source: str) -> str:
    return f"source {source}"
