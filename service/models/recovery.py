"""Getting a model back: from its snapshot, or else from its log."""

import logging
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import dataclass

from ensemble.log.summary import Summary, UnusableSummary, ledger_of
from ensemble.model.engine import Engine
from ensemble.scores.ledger import Ledger
from service.models.interim import INTERIM, fit_interim, is_worth_it
from service.models.model import ServedModel
from service.store.lease import Lease
from service.store.snapshots import UnusableSnapshot

logger = logging.getLogger(__name__)


@dataclass
class Recovery:
    """An engine to go on with. In a rebuild, it has to learn up to the stored ledger first."""

    engine: Engine
    made_for: str
    reason: str | None = None
    stored: Ledger | None = None
    exact: bool = True
    taught_at: int = 0
    """The position before which it must not answer."""
    is_stored: bool = False
    """Whether it is the stored snapshot."""

    def next_block(self, most: int) -> int:
        """How many entries to learn next, so as to stop exactly at the stored ledger."""
        return (
            min(most, self.stored.position - self.engine.ledger.position) if self.stored else most
        )

    def finish_if_due(self) -> bool:
        """Hand the stored counts back once the engine has caught up. True while it has not."""
        if self.stored and self.engine.ledger.position >= self.stored.position:
            self.engine.adopt_ledger(self.stored)
            self.stored = None
            self.engine.ledger.record("rebuild", cause=self.reason, exact=self.exact)
        return self.stored is not None

    def progress(self) -> str:
        manner = "" if self.exact else " (a warm start, since the log has been trimmed)"
        done = (
            f"{self.engine.ledger.position} of {self.stored.position if self.stored else 0} labels"
        )
        return f"rebuilding from the log{manner}, at {done}: {self.reason}"


async def recover(model: ServedModel, lease: Lease, executor: Executor, accepted: int) -> Recovery:
    """`accepted` is the log's last position."""
    summary, fault = None, None
    try:
        summary = await model.log.summary()
        if summary and ledger_of(summary).position > accepted:
            raise UnusableSummary("is ahead of the log")  # A rebuild could never catch up with it.
    except UnusableSummary as error:
        await lease.write("set_summary_aside")
        summary = None
        fault = f"the stored summary {error}; it is kept as {model.keys('set-aside:summary')}"
        logger.warning("model %s: %s", model.name, fault)
    try:
        recovery = await _from_snapshot(model, executor, accepted)
    except UnusableSnapshot as error:
        await model.snapshots.set_aside(lease)
        recovery = await _from_log(model, executor, accepted, summary, f"the snapshot {error}")
    if recovery is None:
        recovery = await _from_log(model, executor, accepted, summary, "there was no snapshot")
    if fault is not None:
        (recovery.stored or recovery.engine.ledger).record("failure", member="summary", cause=fault)
        model.has_news = True  # So that a sound one is written, even if no label comes.
    return recovery


async def _from_snapshot(model: ServedModel, executor: Executor, accepted: int) -> Recovery | None:
    if (snapshot := await model.snapshots.load(to_learn=True)) is None:
        return None
    if snapshot.engine.ledger.position > accepted:
        raise UnusableSnapshot("is ahead of the log")
    snapshot.engine.scheduler.use(executor)
    reason = "the snapshot was an interim one" if snapshot.made_for == INTERIM else None
    return Recovery(snapshot.engine, snapshot.made_for, reason, is_stored=True)


async def _from_log(
    model: ServedModel, executor: Executor, accepted: int, summary: Summary | None, reason: str
) -> Recovery:
    # Later entries may be trips whose sender still waits for the leader's answer.
    learnt = ledger_of(summary).position if summary else (await model.log.counts())["learnt"]
    if accepted and not model.position:  # A log was imported under an empty model.
        model.is_loaded, model.not_ready = False, f"learning its log: {reason}"
    if await is_worth_it(model, learnt):
        logger.warning("fitting an interim model %s from its newest trips: %s", model.name, reason)
        if not model.is_loaded:
            model.not_ready = f"fitting an interim model from the newest trips: {reason}"
        return Recovery(await fit_interim(model, executor, learnt, summary), INTERIM, reason)
    engine, made_for = model.spec.new_engine(), model.fingerprint
    engine.scheduler.use(executor)
    trimmed = await model.log.first_position() - 1
    if summary is None and not trimmed:
        return Recovery(engine, made_for, taught_at=learnt or accepted)
    logger.warning("rebuilding model %s from its log: %s", model.name, reason)
    await model.put_at_start(engine, summary["schema"] if summary else None)
    stored = ledger_of(summary) if summary else deepcopy(engine.ledger)
    return Recovery(engine, made_for, reason, stored, not trimmed, learnt if summary else accepted)
