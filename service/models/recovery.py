"""Getting a model back: from its snapshot, or else from its log."""

import logging
from dataclasses import dataclass

from ensemble.engine import Engine
from ensemble.metrics.ledger import Ledger
from service.models.model import ServedModel
from service.store.lease import Lease
from service.store.snapshots import UnusableSnapshot
from service.store.summary import Summary, UnusableSummary, ledger_of

logger = logging.getLogger(__name__)


@dataclass
class Recovery:
    """An engine to go on with. In a rebuild, it has to learn up to the stored ledger first."""

    engine: Engine
    reason: str | None = None
    stored: Ledger | None = None
    exact: bool = True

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


async def recover(model: ServedModel, lease: Lease) -> Recovery:
    try:
        summary = await model.log.summary()
        if summary and ledger_of(summary).position > (await model.log.counts())["accepted"]:
            raise UnusableSummary("is ahead of the log")  # A rebuild could never catch up with it.
    except UnusableSummary as error:
        return await _recover_without_summary(model, lease, error)
    return await _recover(model, lease, summary)


async def _recover_without_summary(
    model: ServedModel, lease: Lease, error: UnusableSummary
) -> Recovery:
    await lease.write("set_summary_aside")
    cause = f"the stored summary {error}; it is kept as {model.keys('set-aside:summary')}"
    logger.warning("model %s: %s", model.name, cause)
    recovery = await _recover(model, lease, None)
    (recovery.stored or recovery.engine.ledger).record("failure", member="summary", cause=cause)
    model.has_news = True  # So that a sound one is written, even if no label comes.
    return recovery


async def _recover(model: ServedModel, lease: Lease, summary: Summary | None) -> Recovery:
    reason = "there was no snapshot"
    try:
        if (engine := await model.snapshots.load(to_learn=True)) is not None:
            if engine.ledger.position > (await model.log.counts())["accepted"]:
                raise UnusableSnapshot("is ahead of the log")
            return Recovery(engine)
    except UnusableSnapshot as error:
        reason = f"the snapshot {error}"
        await model.snapshots.set_aside(lease)
    engine = model.spec.new_engine()
    trimmed = await model.log.first_position() - 1
    if summary is None and not trimmed:
        return Recovery(engine)
    logger.warning("rebuilding model %s from its log: %s", model.name, reason)
    edits = await model.log.edits_before(trimmed + 1)
    if trimmed:
        engine.start_after(trimmed, edits, summary["schema"] if summary else None)
    elif summary:
        engine.schema.keep_readings(summary["schema"])
    stored = ledger_of(summary) if summary else Ledger(labels=trimmed - edits, edits=edits)
    return Recovery(engine, reason, stored, exact=not trimmed)
