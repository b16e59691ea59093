"""All that a model in this process holds, and how its engine follows its log."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

from ensemble.history.history import HistoryFeatures
from ensemble.history.in_memory import InMemoryHistory
from ensemble.labels.share_sums import InMemorySums
from ensemble.log.checkpoints import Spacing
from ensemble.log.entries import Entry
from ensemble.log.packing import Frozen, pack, unpack
from ensemble.log.rebuild import History, Progress, Rebuild
from ensemble.log.removals import Removals, Touched
from ensemble.log.replay import Replay, at_start, run
from ensemble.model.engine import Engine
from ensemble.scores.confidence import RecentConfidence
from modeshift.config.loading import Config
from modeshift.in_process.packed_log import PackedLog
from modeshift.in_process.trips import TripsById


class Checkpoint(NamedTuple):
    position: int
    root: bytes
    parts: dict[str, Frozen]
    """Shared with the engine, for as long as that has them too."""

    @classmethod
    def of(cls, engine: Engine) -> "Checkpoint":
        parts: dict[str, Frozen] = {}

        def name_of(part: Frozen) -> str:
            parts[name := str(len(parts))] = part
            return name

        return cls(engine.ledger.position, pack(engine, name_of), parts)


class ModelState:
    def __init__(self, config: Config, trimmed: int = 0, edits_trimmed: int = 0) -> None:
        self._spec = spec = config.spec()
        self.spacing = Spacing.of(spec, config.service.log_retention)
        self.engine = spec.new_engine()
        self.log = PackedLog(trimmed, edits_trimmed)
        self.checkpoints: list[Checkpoint] = []
        self.history = InMemoryHistory(HistoryFeatures(spec.travellers))
        self.trips = TripsById(config.service.max_pending)
        self.sums = InMemorySums()
        self.confidence = RecentConfidence(spec.ensemble.score_window)

    def append(self, entry: Entry) -> None:
        replay, position = Replay(self.engine, self.log), self.log.last + 1
        for learnt, answer in run(replay.learn([self.log.append(entry)])):
            if answer is not None:
                self.confidence.add(answer.mode, answer.probabilities)
                self.trips.note_answer(learnt, answer)
        self.engine.settle()
        if position == self.spacing.next_after(position - 1):
            positions = [each.position for each in self.checkpoints]
            self.log.trim(self.spacing.trim_point(positions, position, position))
            self._take_checkpoint(self.engine, self.checkpoints)

    def learn_log(self) -> None:
        self._follow(Replay(self.engine, self.log), self.checkpoints)

    def remove(self, entries: Sequence[Entry]) -> bool:
        """Append a retraction or an erasure, and carry it out. If interrupted, it changes nothing.

        Returns False, and appends nothing, if neither the log nor the model has anything of it.
        """
        log = self.log.until(self.log.last)
        removals = Removals(log.append(entry) for entry in entries)
        touched = Touched(removals, self.engine.first_entries, log.first)
        taken = [entry for block in log.blocks(touched.reached) for entry in touched.see(block)]
        if not touched.has_work:
            return False
        # No entry before the start is rewritten here, so that must precede them all.
        before = min(touched.going)
        kept = [
            c
            for c in self.checkpoints
            if c.position < before and touched.may_start_from(c.position)
        ]
        if kept:
            engine = unpack(kept[-1].root, kept[-1].parts)
        else:
            engine = at_start(self._spec.new_engine(), log)
        is_exact = bool(kept) or log.first == 1
        rebuild = Rebuild(engine, log, Progress.of(touched, self._spec.travellers), self._histories)
        list(run(rebuild.recall_histories()))
        self._follow(rebuild, kept, new := log.until(rebuild.position))
        engine.ledger.record("rebuild", cause=removals.cause, exact=is_exact)
        self.trips.forget_modes({*self.engine.schema.modes} - {*engine.schema.modes})
        self.engine, self.log, self.checkpoints = engine, new, kept
        self.sums.add(touched.share_changes())
        for entry in taken:
            self.trips.unmark(entry.trip_id, entry.position)
            if entry.holds_trip and entry.traveller and entry.order:
                self.history.forget(entry.traveller, entry.order)
        for traveller, labelled in rebuild.progress.histories().items():
            self.history.refill(traveller, labelled)
        return True

    def _histories(self, travellers: Collection[str]) -> dict[str, History]:
        return {
            each: (self.history.labelled(each), self.history.journeys(each)) for each in travellers
        }

    def _follow(
        self, replay: Replay, checkpoints: list[Checkpoint], new_log: PackedLog | None = None
    ) -> None:
        while replay.position < replay.log.last:
            stop = self.spacing.next_after(replay.position)
            for entry, answer in run(replay.until(min(stop, replay.log.last))):
                if new_log is not None:
                    new_log.append(entry)
                elif answer is not None:
                    self.trips.note_answer(entry, answer)
            if stop == replay.position:
                self._take_checkpoint(replay.engine, checkpoints)

    def _take_checkpoint(self, engine: Engine, checkpoints: list[Checkpoint]) -> None:
        checkpoints[:] = self.spacing.thinned(checkpoints, engine.ledger.position, self.log.trimmed)
        with suppress(RecursionError):  # A tree too deep to pickle.
            checkpoints.append(Checkpoint.of(engine))
