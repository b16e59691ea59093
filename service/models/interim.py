"""An interim model: fitted at once from the log's newest trips, to serve during a long rebuild."""

from concurrent.futures import Executor

from ensemble.log.replay import BLOCK, Replay
from ensemble.log.summary import Summary, ledger_of
from ensemble.members.retraining.fitted import load_learner
from ensemble.model.engine import Engine
from service.models.model import ServedModel
from service.models.turns import drive

INTERIM = "interim"
"""In a snapshot, in place of a configuration's fingerprint."""

# Batch members are fitted once on the first stretch. All members then learn the second as usual.
# Each is bounded in trips and in values, so that wide trips take no longer.
FITTED = 60_000, 1_500_000
LEARNT = 3000, 100_000
_FEWEST_TRIPS = 200


async def is_worth_it(model: ServedModel, position: int) -> bool:
    """A short log is learnt exactly in the same time."""
    kept = position - await model.log.first_position() + 1
    return kept > _trips(LEARNT, await _width(model, position))


async def fit_interim(
    model: ServedModel, executor: Executor, position: int, summary: Summary | None
) -> Engine:
    """An engine that stands at `position`, with the summary's scores and events."""
    log, engine = model.log, model.spec.new_engine()
    for member in model.spec.ensemble.members:
        if member.strategy is not None:  # So that a worker starts while the log is read.
            executor.submit(load_learner, member.learner)
    engine.scheduler.use(executor)
    width, trimmed = await _width(model, position), await log.first_position() - 1
    fitted_to = max(position - _trips(LEARNT, width), trimmed)
    after = max(fitted_to - _trips(FITTED, width), trimmed)
    await model.put_at_start(engine, summary["schema"] if summary else None, after)
    replay = Replay(engine, model.log_for_threads, skim_until=fitted_to)
    for last in range(after, position, BLOCK):
        await drive(replay.until(min(last + BLOCK, position)))
    if summary is not None:
        engine.adopt_ledger(ledger_of(summary))
    return engine


async def _width(model: ServedModel, position: int) -> int:
    newest = await model.log.read(max(position - 50, 0), 50)
    return max(
        (len(e.trip["features"]) + len(e.trip.get("history", ())) for e in newest), default=0
    )


def _trips(most: tuple[int, int], width: int) -> int:
    trips, values = most
    return min(trips, max(values // max(width, 1), _FEWEST_TRIPS))
