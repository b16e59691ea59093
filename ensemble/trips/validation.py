"""Validating trips: whatever passes, the learner can take."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import Any

from ensemble.errors import TripError, suggest
from ensemble.trips.amounts import Amount, as_amount
from ensemble.trips.feature import date_of, hours_of, seconds_of
from ensemble.trips.places import Journey
from ensemble.trips.scalars import all_but_numbers, plain_scalar
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.spellings import Spellings
from ensemble.trips.trip import Trip
from ensemble.trips.values import LARGEST_NUMBER, Value, as_flag, code_text

Features = dict[str, Value]

HISTORY_PREFIX = "history."
LARGEST_WEIGHT = 1e12
_LONGEST_NAME = 200
# Words that keep coming earn slots past max_modes. This many would take billions of labels.
_MODES_PAST_LIMIT = 64
_DECLARED_FORMS = {
    "number": (as_amount, "a number"),
    "clock": (hours_of, "a time such as 17:30"),
    "date": (date_of, "an ISO 8601 date such as 2024-03-31"),
}


class TripValidator:
    """Checks trips against the configuration alone, so that every replica decides alike."""

    def __init__(self, settings: SchemaSettings) -> None:
        self._settings = settings
        self._name_key = Spellings(settings.features, of_names=True).key
        self._key = settings.label_spellings().key
        self._declared = {self._name_key(name): name for name in settings.features}
        self._modes = {self._key(mode): mode for mode in settings.modes}
        self._aliases = {self._key(alias): mode for alias, mode in settings.aliases.items()}
        self._not_trips = {self._key(label) for label in settings.not_trips}
        self._missing = {self._key(code) for code in settings.missing}
        self._missing_modes = self._missing | {self._key(code) for code in settings.missing_modes}
        # Names that have passed before and take any number: most cells need no other check.
        self._plain: set[str] = set()

    def trip(
        self,
        features: Mapping[str, object],
        time: object = None,
        available: Iterable[object] | None = None,
        path: str = "",
        *,
        weight: object = None,
    ) -> Trip:
        """Raises `TripError` at the first bad field, whose name it begins with `path`."""
        trip: Trip = {"features": self._features(features, f"{path}features")}
        if (time := plain_scalar(time)) is not None:
            seconds = seconds_of(self._value(time, f"{path}time"))
            if seconds is None or isinstance(time, bool):
                forms = "ISO 8601 (2024-03-31T08:15), a clock time (08:15) or a number"
                raise TripError(f"{path}time", f"must be {forms}")
            trip["time"] = seconds
        if available is not None and plain_scalar(available) is not None:
            trip["available"] = self._available(available, f"{path}available")
        if (weight := plain_scalar(weight)) is not None:
            trip["weight"] = self._weight(weight, f"{path}weight")
        return trip

    def mode(self, mode: object, field: str = "mode") -> str:
        """The mode that a word or its alias names: in its declared spelling, if there is one."""
        name = self.label(mode, field)
        if name is None:
            raise TripError(field, f"{mode!r} is in schema.not_trips, so it names no mode")
        return name

    def label(self, mode: object, field: str = "mode") -> str | None:
        """As `mode`, but None for a label which says that this was no trip."""
        mode = plain_scalar(mode)
        if isinstance(mode, Real) and not isinstance(mode, bool) and mode % 1 == 0:
            mode = str(int(mode))  # type: ignore[call-overload]
        if not isinstance(mode, str) or not mode.strip():
            raise TripError(field, "must be a name or a whole number")
        text = code_text(self._text(mode, field, _LONGEST_NAME))
        key = self._key(text)
        if key in self._not_trips:
            return None
        if key in self._aliases:
            text = self._aliases[key]
            key = self._key(text)
        if key in self._missing_modes:
            raise TripError(field, f"{text!r} is declared as missing; leave such trips unlabelled")
        if self._modes and key not in self._modes:
            raise TripError(field, f"unknown mode {text!r}{suggest(text, self._modes.values())}")
        return self._modes.get(key, text)

    def _features(self, features: Mapping[str, Any], field: str) -> Features:
        if len(features) > self._settings.max_features:
            limit = self._settings.max_features
            raise TripError(field, f"has {len(features)} features; send at most {limit}")
        checked: Features = dict(features)
        plain = self._plain
        for name in all_but_numbers(checked) if plain.issuperset(checked) else features:
            kind = type(value := features[name])
            if (kind is float or kind is int) and name in plain and abs(value) <= LARGEST_NUMBER:
                clean: Value = float(value)
            elif (kind is bool or value is None) and name in plain:
                clean = value
            elif kind is str and name in plain and not self._declared:
                clean = self._value(value, f"{field}.{name}")
            else:
                clean = self._feature(name, value, field)
            if clean is None:
                del checked[name]
            else:
                checked[name] = clean
        return checked

    def _available(self, modes: Iterable[object], field: str) -> list[str]:
        most = self._settings.max_modes + (0 if self._modes else _MODES_PAST_LIMIT)
        given = [] if isinstance(modes, str) else list(islice(modes, most + 1))
        if not 0 < len(given) <= most:
            raise TripError(field, f"must list 1 to {most} modes, or be absent")
        return [self.mode(mode, field) for mode in given]

    def _weight(self, weight: object, field: str) -> float:
        value = self._value(weight, field)
        amount = None if as_flag(value) is not None else as_amount(value)
        if amount is None or amount.unit or not 0 <= amount.number <= LARGEST_WEIGHT:
            raise TripError(field, f"must be a number from 0 to {LARGEST_WEIGHT:g}, or absent")
        return amount.number

    def _feature(self, name: str, value: object, parent: str) -> Value:
        if not isinstance(name, str) or not name.strip():
            raise TripError(parent, "each feature needs a name, as text")
        field = f"{parent}.{self._text(name, parent, _LONGEST_NAME)}"
        key = self._name_key(name)
        if key.startswith(HISTORY_PREFIX):
            raise TripError(field, f"names that begin with {HISTORY_PREFIX!r} are taken; rename it")
        if self._declared and key not in self._declared:
            raise TripError(field, f"unknown feature{suggest(name, self._declared.values())}")
        kind = self._settings.features[self._declared[key]] if self._declared else "category"
        if kind in ("number", "category") and len(self._plain) < self._settings.max_features:
            self._plain.add(name)
        clean = self._value(value, field)
        if clean is None or kind == "category" or self._key(code_text(clean)) in self._missing:
            return clean
        parse, form = _DECLARED_FORMS[kind]
        if (read := parse(clean)) is None:
            raise TripError(field, f"must be {form}, or null")
        is_numeral = isinstance(clean, str) and as_flag(clean) is None
        return read.number if is_numeral and isinstance(read, Amount) and not read.unit else clean

    def _value(self, value: object, field: str) -> Value:
        value = plain_scalar(value)
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, str):
            return self._text(value, field, self._settings.max_text).strip() or None
        if not isinstance(value, Real):
            raise TripError(field, "must be a number, a string, a boolean or null")
        if not abs(value) <= LARGEST_NUMBER:  # type: ignore[operator]
            raise TripError(field, f"must be finite and within ±{LARGEST_NUMBER:g}, or null")
        return float(value)

    @staticmethod
    def _text(text: str, field: str, longest: int) -> str:
        if len(text) > longest:
            raise TripError(field, f"holds text of {len(text)} characters; the most is {longest}")
        try:
            text.encode()
        except UnicodeEncodeError:
            raise TripError(field, "holds text that is not valid Unicode") from None
        return str(text)


@dataclass(frozen=True, slots=True)
class ValidatedTrip:
    """A checked trip, and what it is known by."""

    trip_id: str
    traveller_id: str | None
    trip: Trip
    journey: Journey | None = None
    written_time: object = None
