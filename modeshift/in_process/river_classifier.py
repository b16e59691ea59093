"""The ensemble as a River classifier."""

from collections import Counter
from collections.abc import Hashable, Mapping
from contextlib import suppress
from hashlib import sha256
from typing import Any

import numpy as np
from river.base import Classifier

from ensemble.errors import TripError
from ensemble.trips.rows import Row
from ensemble.trips.validation import HISTORY_PREFIX, TripValidator
from ensemble.trips.values import POOLED, code_key, name_key
from modeshift.config.loading import ConfigSource, load_config
from modeshift.survey.given_trips import unless_nan, without_nan

_LONGEST_NAME = 200


class RiverClassifier(Classifier):  # type: ignore[misc]
    """Takes `Ensemble`'s arguments. It keeps no log and no travellers, and fits in this process.

    Labels come back as they were given, and features may have any hashable names.

    >>> model = RiverClassifier(preset="paper-wv-online")
    >>> for km in (0.4, 9.0, 0.7, 12.0, 0.5, 11.0):
    ...     model.learn_one({"km": km}, km < 1)
    >>> model.predict_one({"km": 0.6})
    True
    """

    def __init__(self, config: ConfigSource = None, *, preset: str | None = None) -> None:
        self.config = config
        self.preset = preset
        spec = load_config(config, preset=preset).spec()
        self._engine = spec.new_engine()
        self._validator = TripValidator(spec.schema)
        self._modes: dict[Hashable, str] = {}

    @property
    def _multiclass(self) -> bool:
        return True

    def learn_one(self, x: Mapping[Any, Any], y: Hashable) -> None:
        row = self._row(x)
        if (mode := self._modes.get(y) or self._new_mode(y)) is not None:
            self._modes[y] = mode
            self._engine.learn(row, mode, self._engine.predict(row))
            self._engine.settle()

    def predict_proba_one(self, x: Mapping[Any, Any], **kwargs: Any) -> dict[Any, float]:
        """Labels that are learnt as one mode, as rare ones can be, share its probability."""
        probabilities = self._engine.predict(self._row(x)).probabilities
        labels = self._labels()
        sharing = Counter(labels.values())
        return {y: probabilities[mode] / sharing[mode] for y, mode in labels.items()}

    def predict_one(self, x: Mapping[Any, Any], **kwargs: Any) -> Any:
        """By the configured objective, so not always the likeliest label."""
        answer = self._engine.predict(self._row(x)).mode
        return next((y for y, mode in self._labels().items() if mode == answer), None)

    def _row(self, x: Mapping[Any, Any]) -> Row:
        features = without_nan({_as_name(name): value for name, value in x.items()})
        return self._engine.prepare([self._validator.trip(features)])[0]

    def _labels(self) -> dict[Hashable, str]:
        """Each with the mode that it is learnt as. A declared mode stands for itself until seen."""
        schema, labels = self._engine.schema, {}
        for y, mode in self._modes.items():
            index = schema.mode_index(mode)
            labels[y] = POOLED if index is None else schema.modes[index]
        unseen = [mode for mode in schema.modes if mode not in labels.values()] if labels else []
        return labels | {mode: mode for mode in unseen}

    def _new_mode(self, y: Hashable) -> str | None:
        """None for a label that is declared to be no trip."""
        if unless_nan(y) is None:
            raise TripError("y", "is missing; learn only labelled trips")
        settings = self._engine.schema.settings
        if settings.modes or settings.aliases or settings.not_trips:
            return self._validator.label(str(y), "y")
        with suppress(TripError):
            mode = self._validator.mode(str(y))
            # To River, "Car" and "car" are two labels.
            if code_key(mode) not in map(code_key, self._modes.values()):
                return mode
        return f"label {len(self._modes)} {_digest(repr(y))}"


def _as_name(name: object) -> str:
    name = name.item() if isinstance(name, np.generic) else name
    if isinstance(name, frozenset):  # Its order would depend on the hash seed.
        name = tuple(sorted(map(repr, name)))
    text = name if isinstance(name, str) else f"{name!r} ({type(name).__name__})"
    is_plain = 0 < len(text.strip()) <= len(text) <= _LONGEST_NAME and text.isprintable()
    if is_plain and not name_key(text).startswith(HISTORY_PREFIX):
        return text
    return f"feature {_digest(text)}"


def _digest(text: str) -> str:
    return sha256(text.encode(errors="surrogatepass")).hexdigest()[:16]
