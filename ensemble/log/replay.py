"""The one way through a log: learning, recovery, removals, challengers and saved models."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from ensemble.errors import describe
from ensemble.log.entries import Entry
from ensemble.model.engine import Engine
from ensemble.trips.rows import Row
from ensemble.voting.ballot import Ballot

BLOCK = 500


class Log(Protocol):
    """Positions count from 1 with no gap. The oldest entries may have been trimmed."""

    @property
    def first(self) -> int: ...

    @property
    def last(self) -> int: ...

    def read(self, after: int, count: int) -> list[Entry]: ...

    def at(self, positions: Iterable[int]) -> dict[int, Entry]:
        """Those of these entries that are still kept."""

    def of(self, travellers: Collection[str], last: int) -> Iterator[list[Entry]]:
        """Their entries up to that position, in blocks."""

    def edits_before(self, position: int) -> int:
        """How many of the earlier entries are no labels, trimmed ones included."""


class Learnt(NamedTuple):
    entry: Entry
    answer: Ballot | None
    """The prediction for a trip that came with its label."""


Steps = Iterator[Learnt | Future[Any] | None]
"""Work in short pieces, which its caller may pause between. A future must be waited for."""


def run(steps: Steps) -> Iterator[Learnt]:
    """For a caller that has nothing else to do meanwhile."""
    for step in steps:
        if isinstance(step, Future):
            wait([step])
        elif step is not None:
            yield step


def at_start(
    engine: Engine, log: Log, known: Mapping[str, Any] | None = None, after: int | None = None
) -> Engine:
    """Put a new engine before the log's first entry, or `after` a later one.

    `known` is an earlier engine's schema, which stands in for the entries that this one misses.
    """
    if after := log.first - 1 if after is None else after:
        engine.start_after(after, log.edits_before(after + 1), known)
    elif known is not None:
        engine.schema.keep_readings(known)
    return engine


class Replay:
    """Takes an engine on from where it stands: at a checkpoint, or `at_start`.

    Labels up to `skim_until` only go into the cache, for a later fit.
    """

    def __init__(self, engine: Engine, log: Log, skim_until: int = 0) -> None:
        self.engine, self.log = engine, log
        self._skim_until = skim_until

    @property
    def position(self) -> int:
        return self.engine.ledger.position

    def until(self, last: int) -> Steps:
        while (left := last - self.position) > 0:
            read = self.log.read(self.position, min(BLOCK, left))
            if entries := [entry for entry in read if entry.position <= last]:
                yield from self.learn(entries)
            else:
                self._pass_gap(left)
        yield from self.settle()

    def learn(self, entries: Sequence[Entry]) -> Steps:
        """For entries that the caller has read."""
        rows = self.engine.prepare([entry.trip for entry in entries])
        for entry, row in zip(entries, rows, strict=True):
            yield from self._step(entry, row)

    def settle(self) -> Steps:
        """Hand over the checks and fits that are due."""
        while (unfinished := self.engine.advance()) is not None:
            yield unfinished

    def _step(self, entry: Entry, row: Row) -> Steps:
        yield from self.settle()
        yield self._apply(entry, row)

    def _apply(self, entry: Entry, row: Row) -> Learnt:
        """An entry on which the engine fails is set aside, or every restart would fail on it."""
        ledger = self.engine.ledger
        self._pass_gap(entry.position - 1 - ledger.position)
        self.engine.first_entries.note(entry.position, entry.origins)
        cause = entry.details.get("cause", "")
        try:
            if entry.kind != "unreadable":
                return Learnt(entry, self._act_on(entry, row))
        except MemoryError:
            raise
        except Exception as error:
            cause = describe(error)
        ledger.set_aside(entry.position, entry.is_edit, cause)
        return Learnt(entry, None)

    def _act_on(self, entry: Entry, row: Row) -> Ballot | None:
        """A retraction or an erasure does nothing here: it calls for a rebuild."""
        engine, details = self.engine, entry.details
        if entry.position <= self._skim_until and entry.holds_trip:
            if entry.kind == "label":
                engine.skim(row, entry.mode, entry.request.weight)
                return None
            entry = replace(entry, kind="removed")
        answer = engine.predict(row) if entry.holds_trip and entry.ballot is None else None
        if entry.kind == "label":
            ballot = answer or Ballot.from_plain(entry.ballot or {})
            engine.learn(row, entry.mode, ballot, entry.request.weight)
            return answer
        if entry.kind == "correction":
            engine.correct(details["corrects"], entry.mode)
            engine.areas.correct(details.get("areas", []), details.get("was", ""), entry.mode)
        engine.ledger.edits += 1
        return answer

    def _pass_gap(self, missing: int) -> None:
        """Or the engine would lag the log, and the next block would repeat entries."""
        if missing > 0:
            self.engine.ledger.labels += missing
            self.engine.ledger.record("skipped", cause=f"Redis has lost {missing} log entries")
