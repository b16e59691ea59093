"""Predicts travel mode choice, and keeps learning as behaviour changes.

Programs import from here alone. Everything else in the distribution may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from modeshift.hiding import what_hides

if TYPE_CHECKING:
    from ensemble.errors import ConfigError, ModeshiftError, ServiceError, SurveyError, TripError
    from ensemble.scores.events import Event
    from ensemble.scores.results import Retraction, ServiceStatus, Status, TimelinePoint
    from ensemble.scores.shares import Shares
    from modeshift.analyses.comparison import compare
    from modeshift.analyses.mode_shares import shares
    from modeshift.analyses.results import Comparison
    from modeshift.client import AsyncClient, Client
    from modeshift.evaluation.prequential import evaluate
    from modeshift.evaluation.result import Evaluation
    from modeshift.in_process import Ensemble
    from modeshift.in_process.river_classifier import RiverClassifier
    from modeshift.prediction import Prediction
    from modeshift.reading import read_survey
    from modeshift.survey.trip import SurveyTrip

__all__ = [
    "AsyncClient",
    "Client",
    "Comparison",
    "ConfigError",
    "Ensemble",
    "Evaluation",
    "Event",
    "ModeshiftError",
    "Prediction",
    "Retraction",
    "RiverClassifier",
    "ServiceError",
    "ServiceStatus",
    "Shares",
    "Status",
    "SurveyError",
    "SurveyTrip",
    "TimelinePoint",
    "TripError",
    "compare",
    "evaluate",
    "read_survey",
    "shares",
]

# Loaded on first use, so that `--help` and `Client` do not wait for the learning libraries.
_HOMES = {
    "AsyncClient": "modeshift.client",
    "Client": "modeshift.client",
    "Comparison": "modeshift.analyses.results",
    "ConfigError": "ensemble.errors",
    "Ensemble": "modeshift.in_process",
    "Evaluation": "modeshift.evaluation.result",
    "Event": "ensemble.scores.events",
    "ModeshiftError": "ensemble.errors",
    "Prediction": "modeshift.prediction",
    "Retraction": "ensemble.scores.results",
    "RiverClassifier": "modeshift.in_process.river_classifier",
    "ServiceError": "ensemble.errors",
    "ServiceStatus": "ensemble.scores.results",
    "Shares": "ensemble.scores.shares",
    "Status": "ensemble.scores.results",
    "SurveyError": "ensemble.errors",
    "SurveyTrip": "modeshift.survey.trip",
    "TimelinePoint": "ensemble.scores.results",
    "TripError": "ensemble.errors",
    "compare": "modeshift.analyses.comparison",
    "evaluate": "modeshift.evaluation",
    "read_survey": "modeshift.reading",
    "shares": "modeshift.analyses.mode_shares",
}
# The clients and their results do without it.
_NEED_DRIFT = tuple(
    f"modeshift.{name}" for name in ("analyses", "evaluation", "in_process", "reading")
)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'modeshift' has no attribute {name!r}")
    home = _HOMES[name]
    needed = ("ensemble", "drift") if home.startswith(_NEED_DRIFT) else ("ensemble",)
    if hidden := what_hides(*needed):
        raise ImportError(hidden)
    return getattr(import_module(home), name)


def __dir__() -> list[str]:
    return __all__
