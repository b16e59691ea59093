"""When a replay takes its next snapshot."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from ensemble.log.checkpoints import Spacing

# Snapshots take at most one part in this many of the time, unless the log needs one.
_WORK_PER_SNAPSHOT = 20
_REPLICA_SECONDS, _WORK_PER_SNAPSHOT_FOR_REPLICAS = 0.5, 2
# A snapshot that fails counts as one that took this long, which spaces out the attempts.
_FAILED_SECONDS = 3.0


class SnapshotTiming:
    def __init__(self, position: int) -> None:
        self.position = position
        """That of the last snapshot."""
        self._tried_at, self._took, self._tried = time.monotonic(), 0.0, position

    def is_due(self, position: int, spacing: Spacing, seconds: float) -> bool:
        """After that many seconds, or sooner if many entries have been learnt."""
        if position > self._tried and spacing.is_needed(position):
            return True
        is_far = position >= spacing.next_after(self.position)
        return self._age > max(0 if is_far else seconds, self._took * _WORK_PER_SNAPSHOT)

    def is_due_for_replicas(self) -> bool:
        return self._age >= max(_REPLICA_SECONDS, self._took * _WORK_PER_SNAPSHOT_FOR_REPLICAS)

    @contextmanager
    def taking(self, position: int) -> Iterator[None]:
        began, self._took, self._tried = time.monotonic(), _FAILED_SECONDS, position
        try:
            yield
            self.position, self._took = position, time.monotonic() - began
        finally:
            self._tried_at = time.monotonic()

    @property
    def _age(self) -> float:
        return time.monotonic() - self._tried_at
