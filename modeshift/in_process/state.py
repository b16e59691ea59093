"""All that a model in this process holds."""

from dataclasses import dataclass
from typing import Self

from ensemble.engine import Engine
from ensemble.labels.share_sums import InMemorySums
from ensemble.metrics.confidence import RecentConfidence
from ensemble.travellers.history import HistoryFeatures
from ensemble.travellers.in_memory import InMemoryHistory
from modeshift.config.loading import Config
from modeshift.in_process.packed_log import PackedLog
from modeshift.in_process.trips import TripsById


@dataclass
class ModelState:
    engine: Engine
    log: PackedLog
    history: InMemoryHistory
    trips: TripsById
    sums: InMemorySums
    confidence: RecentConfidence

    @classmethod
    def empty(cls, config: Config, trimmed: int = 0, edits_trimmed: int = 0) -> Self:
        spec = config.spec()
        retention = max(config.service.log_retention, spec.ensemble.cache_trips)
        return cls(
            spec.new_engine(),
            PackedLog(retention, trimmed, edits_trimmed),
            InMemoryHistory(HistoryFeatures(spec.travellers)),
            TripsById(config.service.max_pending),
            InMemorySums(),
            RecentConfidence(spec.ensemble.score_window),
        )
