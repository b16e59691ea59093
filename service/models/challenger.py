"""One challenger, as any process shows it."""

import asyncio
from typing import Any

from ensemble.log.challenger import ChallengerEngine
from ensemble.model.spec import ModelSpec
from ensemble.model.status import status
from ensemble.scores.results import Comparison, ServiceStatus
from service.models.model import ServedModel
from service.store.challengers import ChallengerStore


def report_of(engine: ChallengerEngine, made_for: str) -> dict[str, Any]:
    """What the process that teaches a challenger stores for the others."""
    comparison = {
        "position": engine.ledger.position,
        "whole_log": not engine.compares_from,
        "trips_left_out": engine.trips_left_out,
        **engine.answers.summary(),
    }
    return {"made_for": made_for, "status": status(engine), "comparison": comparison}


class Challenger:
    def __init__(self, name: str, spec: ModelSpec, followed: ServedModel) -> None:
        self.name = name
        self.spec = spec
        self.followed = followed
        self.made_for = spec.fingerprint
        self.store = ChallengerStore(name, followed.keys, followed.settings)
        self.is_leader = False
        self.fault: str | None = None
        """Why this process last failed to teach it."""
        self._closed = asyncio.Event()
        self._blank: dict[str, Any] | None = None

    @property
    def is_closed(self) -> bool:
        return self._closed.is_set()

    def close(self) -> None:
        self._closed.set()

    async def closed(self) -> None:
        await self._closed.wait()

    async def comparison(self) -> Comparison:
        return self._comparison(await self._report())

    async def status(self) -> ServiceStatus:
        """Its own scores and members, with the followed model's counts of labels."""
        report = await self._report()
        served = await self.followed.status()
        served.pop("weighted", None)
        served.pop("by_traveller", None)
        served.update(report["status"])
        return {
            **served,
            "model": self.name,
            "ready": self.fault is None,
            "state": self.fault or ("learning" if self.is_leader else "following"),
            "rebuild": None,
            "interim": False,
            "comparisons": [self._comparison(report)],
        }

    def _comparison(self, report: dict[str, Any]) -> Comparison:
        stored: Comparison = report["comparison"]
        return {**stored, "challenger": self.name, "follows": self.followed.name}

    async def _report(self) -> dict[str, Any]:
        stored = await self.store.report()
        if stored is not None and stored["made_for"] == self.made_for:
            return stored
        if self._blank is None:  # On a thread, since it may have to load the learners.
            engine = await asyncio.to_thread(ChallengerEngine, self.spec)
            self._blank = report_of(engine, self.made_for)
        return self._blank
