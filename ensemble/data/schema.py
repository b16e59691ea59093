"""The features, categories and modes seen so far, and a trip as a row of numbers.

The schema only ever appends. So a model fitted on an earlier layout reads any later row by
dropping the columns and codes that it never saw.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan
from typing import Any, NamedTuple

from ensemble.data.pooling import ModePlaces
from ensemble.data.settings import SchemaSettings
from ensemble.data.values import (
    Kind,
    Value,
    as_date,
    as_hours,
    as_number,
    code_key,
    code_text,
    kind_of,
    name_key,
)

Layout = tuple[int | None, ...]
"""For each column, how many categories it has; None for a number."""

DATE_PARTS = ("hour", "weekday", "month")


class Column(NamedTuple):
    name: str
    categories: tuple[str, ...] | None
    """By code; None for a number."""


@dataclass(slots=True)
class Feature:
    name: str
    kind: Kind
    column: int
    codes: dict[str, int] = field(default_factory=dict)
    categories: list[str] = field(default_factory=list)


class Schema:
    """Grows from labelled trips alone: a feature's first labelled value fixes its kind."""

    def __init__(self, settings: SchemaSettings) -> None:
        self.settings = settings
        self.modes: tuple[str, ...] = ()
        self.columns: list[str] = []
        self.layout: Layout = ()
        self.version = 0
        self._features: dict[str, Feature] = {}
        self._by_spelling: dict[str, Feature] = {}
        self._number_columns: dict[str, int] = {}
        self._places = ModePlaces(settings)
        self._missing = {code_key(code) for code in settings.missing}
        self._missing_numbers = {float(code) for code in self._missing if _is_numeral(code)}
        for name in sorted(settings.features, key=name_key):
            self._add_feature(name, settings.features[name])

    @property
    def features(self) -> list[Feature]:
        return list(self._features.values())

    def describe(self) -> tuple[Column, ...]:
        """The columns as they now stand."""
        categories = {f.column: tuple(f.categories) for f in self.features if f.kind == "category"}
        return tuple(Column(name, categories.get(at)) for at, name in enumerate(self.columns))

    def mode_index(self, mode: str) -> int | None:
        """The index that this word is learnt under, or None if no label has had it."""
        return self._places.index(mode)

    def add_mode(self, mode: str) -> int:
        """Count one label. Returns the index of its mode, or of "other" if it is pooled."""
        places = self._places
        had_pooled = places.has_pooled
        index = places.add(mode)
        if places.has_pooled and not (had_pooled and places.modes is self.modes):
            self.version += 1  # A traveller's history is now encoded differently.
        self.modes = places.modes
        return index

    def encode(self, features: Mapping[str, Value]) -> tuple[list[float], bool]:
        """The trip's row, with NaN for what is missing, and whether `grow` has anything to add."""
        row = [nan] * len(self.columns)
        novel = False
        numbers, missing = self._number_columns, self._missing_numbers
        for name, value in self._places.pool_history(features).items():
            if type(value) is float and name in numbers:
                if value not in missing:
                    row[numbers[name]] = value
            elif value is not None and not self._is_missing(value):
                feature = self._find(name)
                if feature is None or not _write(feature, value, row):
                    novel = True
        return row, novel

    def grow(self, features: Mapping[str, Value]) -> list[str]:
        """Take in a labelled trip's new features and categories. Returns those with no room."""
        left_out = []
        features = self._places.pool_history(features)
        for name in sorted(features, key=name_key):
            value = features[name]
            if value is None or self._is_missing(value):
                continue
            feature = self._find(name)
            if feature is None and len(self._features) < self.settings.max_features:
                feature = self._add_feature(name.strip(), kind_of(value))
            if feature is None or not self._add_category(feature, value):
                left_out.append(name)
        return left_out

    def left_out(self, features: Mapping[str, Value]) -> dict[str, str]:
        """The values that a prediction cannot use, each with the reason, by the name as sent.

        A new feature or category is not among them while there is room: its label will teach it.
        """
        reasons = {}
        numbers = self._number_columns
        for name, value in features.items():
            if value is None or (type(value) is float and name in numbers):
                continue
            if not self._is_missing(value) and (reason := self._why_unusable(name, value)):
                reasons[name] = reason
        return reasons

    def to_plain(self) -> dict[str, Any]:
        return {
            "modes": list(self.modes),
            "features": [
                {"name": feature.name, "kind": feature.kind, "categories": list(feature.categories)}
                for feature in self._features.values()
            ],
        }

    def adopt(self, plain: Mapping[str, Any]) -> None:
        """Take in what an earlier schema knew, where the configuration does not say otherwise."""
        self._places.adopt(plain["modes"])
        self.modes = self._places.modes
        for known in plain["features"]:
            feature = self._find(known["name"])
            if feature is None and not self.settings.features:
                feature = self._add_feature(known["name"], known["kind"])
            for category in known["categories"] if feature else ():
                self._add_category(self._features[name_key(known["name"])], category)

    def _find(self, name: str) -> Feature | None:
        return self._by_spelling.get(name) or self._features.get(name_key(name))

    def _why_unusable(self, name: str, value: float | str | bool) -> str | None:
        if (feature := self._find(name)) is None:
            is_full = len(self._features) >= self.settings.max_features
            return "a new feature, and schema.max_features is reached" if is_full else None
        if feature.kind == "category":
            is_full = len(feature.codes) >= self.settings.max_categories
            if is_full and code_key(value) not in feature.codes:
                return "a new category, and schema.max_categories is reached"
            return None
        parse = {"number": as_number, "clock": as_hours, "date": as_date}[feature.kind]
        return f"not a {feature.kind}" if parse(value) is None else None

    def _is_missing(self, value: float | str | bool) -> bool:
        return bool(self._missing) and code_key(value) in self._missing

    def _add_feature(self, name: str, kind: Kind) -> Feature:
        feature = Feature(name, kind, len(self.columns))
        self._features[name_key(name)] = self._by_spelling[name] = feature
        if kind == "number":
            self._number_columns[name] = feature.column
        names = [f"{name} ({part})" for part in DATE_PARTS] if kind == "date" else [name]
        self.columns += names
        self.layout += (0 if kind == "category" else None,) * len(names)
        self.version += 1
        return feature

    def _add_category(self, feature: Feature, value: float | str | bool) -> bool:
        if feature.kind != "category" or code_key(value) in feature.codes:
            return True
        if len(feature.codes) >= self.settings.max_categories:
            return False
        feature.codes[code_key(value)] = len(feature.codes)
        feature.categories.append(code_text(value))
        column = feature.column
        self.layout = (*self.layout[:column], len(feature.codes), *self.layout[column + 1 :])
        self.version += 1
        return True


def _write(feature: Feature, value: float | str | bool, row: list[float]) -> bool:
    """Put a value in the row, unless it is of another kind. False for a new category."""
    if feature.kind == "category":
        code = feature.codes.get(code_key(value))
        if code is None:
            return False
        row[feature.column] = float(code)
    elif feature.kind == "date":
        if (date := as_date(value)) is not None:
            parts = (date.hour + date.minute / 60, float(date.weekday()), float(date.month))
            row[feature.column : feature.column + len(parts)] = parts
    elif (number := (as_number if feature.kind == "number" else as_hours)(value)) is not None:
        row[feature.column] = number
    return True


def _is_numeral(code: str) -> bool:
    return code.removeprefix("-").replace(".", "", 1).isdecimal()
