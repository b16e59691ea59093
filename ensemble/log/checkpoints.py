"""Which checkpoints to keep, and how far the log can be trimmed.

A removal starts from the last checkpoint before what it touches. So the ages of the checkpoints
grow geometrically, and the log is only ever trimmed up to one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

from ensemble.model.spec import ModelSpec

_STEP = 2000
# A checkpoint is dropped if without it a removal would still learn under this many times as much.
_RATIO = 3
# Any removal takes about as long as learning this many entries, or this share of a short log.
_FIXED_COST, _FIXED_SHARE = 1000, 0.05
_SHORT_LOG = 20_000


class Checkpoint(Protocol):
    @property
    def position(self) -> int: ...


Each = TypeVar("Each", bound=Checkpoint)


@dataclass(frozen=True)
class Spacing:
    retention: int
    """The entries that the log keeps at least."""

    @classmethod
    def of(cls, spec: ModelSpec, log_retention: int) -> Self:
        return cls(max(log_retention, spec.ensemble.cache_trips))

    @property
    def trim_step(self) -> int:
        """A checkpoint at a multiple of this is kept until the log has been trimmed past it.

        Each costs as much as a snapshot. A long log has fewer, to leave room for recent ones.
        """
        return self.retention // 2 if self.retention <= _SHORT_LOG else self.retention * 3 // 4

    def next_after(self, position: int) -> int:
        """The next position at which a checkpoint is worth taking."""
        return min((position // step + 1) * step for step in (_STEP, self.trim_step))

    def is_needed(self, position: int) -> bool:
        return position % self.trim_step == 0

    def is_overlong(self, first: int, last: int) -> bool:
        """Whether a log is as long as it gets unless something keeps it from being trimmed."""
        return last - first + 1 >= self.retention + self.trim_step

    def trim_point(self, positions: Sequence[int], latest: int, untouched: int) -> int:
        """The last entry that can go, or 0. Those after `untouched` are wanted by a removal."""
        return max(
            (at for at in positions if at <= min(latest - self.retention, untouched)), default=0
        )

    def thinned(
        self,
        earlier: Sequence[Each],
        latest: int,
        trimmed: int,
        fit: Callable[[Sequence[Each]], bool] = lambda _: True,
    ) -> list[Each]:
        """Those to keep, oldest first. `fit` says whether some are small enough together."""
        kept = [each for each in earlier if trimmed <= each.position < latest]
        fixed = min(_FIXED_COST, _FIXED_SHARE * latest)
        while True:
            ages = [latest - at + fixed for at in (trimmed, *(c.position for c in kept), latest)]
            losses = {
                index: ages[index] / ages[index + 2]
                for index, each in enumerate(kept)
                if not (self.is_needed(each.position) or (trimmed and index == 0))
            }
            least = min(losses, key=losses.__getitem__, default=None)
            if least is None or (losses[least] >= _RATIO and fit(kept)):
                return kept
            del kept[least]
