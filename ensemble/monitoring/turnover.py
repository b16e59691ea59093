"""Turnover: the shares have moved because of who is in the sample."""

import numpy as np

from drift.by_traveller import Units
from drift.panel import Turnover, find_turnovers
from ensemble.members.base import MemberContext
from ensemble.monitoring.shift_text import beginning, in_points

# A share that is this many times the others' is "far" more.
_FAR = 2
# People join over days. Those of this many more labels belong to the same turnover.
_PAUSE = 1600


class TurnoverMonitor:
    def __init__(self, context: MemberContext) -> None:
        self._context = context
        self._next_since: dict[str, int] = {}
        """By kind. The same people must not be reported again as the windows move on."""

    def check(self, start: int, units: Units) -> None:
        """`units` are those of the cache's trips from `start` on."""
        cache, modes = self._context.cache, self._context.schema.modes
        taken = np.eye(len(modes), dtype=np.float32)[cache.labels(start, cache.count)]
        weights = cache.weights(start, cache.count)
        for found in find_turnovers(taken, weights / weights.mean(), units):
            if start + found.since >= self._next_since.get(found.kind, 0):
                self._next_since[found.kind] = cache.count + _PAUSE
                self._raise(found, start + found.since)

    def _raise(self, found: Turnover, since: int) -> None:
        modes = self._context.schema.modes
        fields, when = beginning(self._context, since)
        mode, theirs, others = modes[found.mode], found.theirs[found.mode], found.others[found.mode]
        who = "joined since" if found.kind == "joined" else "have not been seen since"
        verb = "choose" if found.kind == "joined" else "chose"
        far = "far " if max(theirs, others) >= _FAR * min(theirs, others) else ""
        text = (
            f"{found.travellers:,} people who {who} about {when} {verb} {mode} {far}"
            f"{'more' if theirs > others else 'less'} than the rest ({theirs:.0%} of their trips, "
            f"against {others:.0%}). That alone makes its share of all trips "
            f"{in_points(found.changes[found.mode])}."
        )
        self._context.ledger.record_counted(
            "turnover",
            **fields,
            kind=found.kind,
            travellers=found.travellers,
            changes=dict(zip(modes, found.changes.round(4).tolist(), strict=True)),
            text=text,
        )
