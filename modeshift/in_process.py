"""The model inside your own program, with no server."""

from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import Any

from ensemble.data.trip import Trip
from ensemble.data.validation import TripValidator
from ensemble.errors import TripError
from ensemble.metrics.results import Status
from ensemble.status import explain as explain_votes
from ensemble.status import status
from ensemble.travellers.history import HistoryFeatures
from ensemble.travellers.in_memory import InMemoryHistory, PendingHistoryEntry
from ensemble.voting.ballot import Ballot
from modeshift.config.loading import ConfigSource, load_config
from modeshift.prediction import Prediction
from modeshift.survey.given_trips import unless_nan, without_nan


class Ensemble:
    """Predicts and learns exactly as the service does. Fits run in this process. NaN is missing.

    >>> model = Ensemble(preset="paper-wv-online")
    >>> for km in (0.4, 9.0, 0.7, 12.0, 0.5, 11.0):
    ...     model.learn({"distance_km": km}, "walk" if km < 1 else "drive")
    >>> prediction = model.predict({"distance_km": 0.6})
    >>> prediction.mode
    'walk'
    >>> model.label(prediction.trip_id, "walk")
    >>> model.status()["labels_seen"]
    7
    """

    def __init__(self, config: ConfigSource = None, *, preset: str | None = None) -> None:
        settings = load_config(config, preset=preset)
        spec = settings.spec()
        self._engine = spec.new_engine()
        self._validator = TripValidator(spec.schema)
        self._pending: OrderedDict[str, tuple[Trip, Ballot, PendingHistoryEntry | None]] = (
            OrderedDict()
        )
        self._history = InMemoryHistory(HistoryFeatures(spec.travellers))
        self._max_pending = min(settings.service.max_pending, 100_000)
        self._predictions = 0

    def predict(
        self,
        features: Mapping[str, Any],
        *,
        traveller_id: str | None = None,
        time: str | float | None = None,
        available: Iterable[str | int] | None = None,
        explain: bool = False,
    ) -> Prediction:
        """The model is not changed. The latest 100,000 predictions can be labelled."""
        traveller = None if unless_nan(traveller_id) is None else str(traveller_id)
        checked = self._validator.trip(without_nan(features), unless_nan(time), available)
        trip, entry = self._history.recall(traveller, checked)
        ballot = self._engine.predict(self._engine.prepare([trip])[0])
        self._predictions += 1
        trip_id = str(self._predictions)
        self._pending[trip_id] = trip, ballot, entry
        if len(self._pending) > self._max_pending:
            self._pending.popitem(last=False)
        members = explain_votes(self._engine, ballot, trip) if explain else []
        return Prediction(
            trip_id, ballot.mode, dict(ballot.probabilities), ballot.labels_seen, members
        )

    def label(self, trip_id: str, mode: str | int) -> None:
        """Learn a predicted trip. Members are scored on the votes that they cast for it."""
        if trip_id not in self._pending:
            raise TripError("trip_id", f"{trip_id!r} is unknown or already labelled")
        trip, ballot, entry = self._pending[trip_id]
        mode = self._validator.mode(mode)
        self._engine.learn(self._engine.prepare([trip])[0], mode, ballot)
        self._history.label(entry, mode)
        del self._pending[trip_id]
        self._engine.settle()

    def learn(
        self,
        features: Mapping[str, Any],
        mode: str | int,
        *,
        traveller_id: str | None = None,
        time: str | float | None = None,
        available: Iterable[str | int] | None = None,
    ) -> None:
        """Learn a trip that was not predicted: `predict` and `label` in one."""
        self._validator.mode(mode)
        cast = self.predict(features, traveller_id=traveller_id, time=time, available=available)
        self.label(cast.trip_id, mode)

    def status(self) -> Status:
        """Scores, members and drift counts, as `GET /status` gives them."""
        return status(self._engine)
