"""The features, categories and modes seen so far, and a trip as a row of numbers.

The schema only ever appends. So a model fitted on an earlier layout reads any later row by
dropping the columns and codes that it never saw.
"""

from collections.abc import Iterable, Iterator, Mapping, MutableSequence, Sequence
from itertools import filterfalse
from math import nan
from typing import Any, NamedTuple

from ensemble.trips.amounts import as_amount, is_measurement
from ensemble.trips.feature import Feature as Feature
from ensemble.trips.feature import date_of, hours_of, kind_of
from ensemble.trips.number_columns import MANY_FEATURES, NumberColumns
from ensemble.trips.pooling import ModeSlots
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.spellings import Spellings
from ensemble.trips.values import Kind, Value, code_text, literal_name_key

Layout = tuple[int | None, ...]
"""For each column, how many categories it has; None for a number."""

DATE_PARTS = ("hour", "weekday", "month")
_OTHER_COLUMN = {"number": "{} (text)", "category": "{} (number)"}


class Column(NamedTuple):
    name: str
    categories: tuple[str, ...] | None
    """By code; None for a number."""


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
        self._slots = ModeSlots(settings)
        self.cut_names = self._slots.cut_names
        self._names = Spellings(settings.features, of_names=True)
        self._earlier: dict[str, Mapping[str, Any]] = {}
        self._label_key = settings.label_spellings().key
        self._missing = set(map(self._label_key, settings.missing))
        self._missing_numbers = {float(code) for code in self._missing if _is_numeral(code)}
        for name in sorted(settings.features, key=literal_name_key):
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
        return self._slots.index(mode)

    def add_mode(self, mode: str) -> int:
        """Count one label. Returns the index of its mode, or of "other" if it is pooled."""
        slots = self._slots
        had_pooled, cut_names = slots.has_pooled, len(slots.cut_names)
        index = slots.add(mode)
        pools_anew = slots.has_pooled and not (had_pooled and slots.modes is self.modes)
        if pools_anew or len(slots.cut_names) > cut_names:
            self.version += 1  # A traveller's history is now encoded differently.
        self.modes = slots.modes
        return index

    def encode(self, features: Mapping[str, Value]) -> tuple[list[float], bool]:
        """The trip's row, with NaN for what is missing, and whether `grow` has anything to add."""
        row = [nan] * len(self.columns)
        return row, self._write_all(self._slots.pool_history(features).items(), row)

    def encode_many(
        self, trips: Iterable[Mapping[str, Value]]
    ) -> Iterator[tuple[Sequence[float], bool]]:
        """As `encode`, and quicker for a run of wide trips that have the same features."""
        names: list[str] = []
        numbers = None
        for given in trips:
            features = self._slots.pool_history(given)
            if len(features) < MANY_FEATURES:
                numbers = None
            elif (own := list(features)) != names:
                names, numbers = own, None
            elif numbers is None:
                numbers = self._numbers_among(names)
            if numbers is None or (row := numbers.row(features)) is None:
                yield self.encode(given)
            else:
                yield row, self._write_all(((name, features[name]) for name in numbers.rest), row)

    def grow(self, features: Mapping[str, Value]) -> list[str]:
        """Take in a labelled trip's new features and categories. Returns those with no room."""
        left_out = []
        features = self._slots.pool_history(features)
        for name in sorted(features, key=literal_name_key):
            value = features[name]
            if value is None or self._is_missing(value):
                continue
            feature = self._find(name)
            if feature is None and len(self._features) < self.settings.max_features:
                feature = self._add_guessed(name.strip(), value)
            if feature is None or not self._take_in(feature, value):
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

    def absent(self, features: Mapping[str, Value]) -> dict[int, str]:
        """By column, the features that a trip has no usable value for. A new category is one."""
        given = {
            feature.column
            for name, value in features.items()
            if value is not None
            and not self._is_missing(value)
            and (feature := self._find(name))
            and (feature.kind == "category" or not self._why_unusable(name, value))
        }
        owners = {f.other.column: f for f in self.features if f.other}
        by_column = {f.column: owners.get(f.column, f) for f in self.features}
        return {at: f.name for at, f in by_column.items() if f.column not in given}

    def to_plain(self) -> dict[str, Any]:
        return {"modes": list(self.modes), "features": list(map(_plain, self._features.values()))}

    def keep_readings(self, plain: Mapping[str, Any]) -> None:
        """Before a log is learnt again: read its text as an earlier schema did. Adds nothing.

        This matters only for the first release's, which may hold both `car` and `car.`, or have
        `0.5` for a category.
        """
        self._slots.keep_apart(plain["modes"])
        self._names.keep_apart(known["name"] for known in plain["features"])
        self._features = {self._names.key(f.name): f for f in self._features.values()}
        self._earlier = {
            self._names.key(known["name"]): _reading(known) for known in plain["features"]
        }
        for key, feature in self._features.items():
            feature.spellings.keep_apart(self._earlier.get(key, {}).get("twins", ()))

    def adopt(self, plain: Mapping[str, Any]) -> None:
        """Take in what an earlier schema knew, where the configuration does not say otherwise."""
        self.keep_readings(plain)
        self._slots.adopt(plain["modes"])
        self.modes = self._slots.modes
        for known in plain["features"]:
            feature = self._find(known["name"])
            if feature is None and not self.settings.features:
                feature = self._add_feature(known["name"], known["kind"])
                feature.is_guess = known.get("is_guess", False)
            if feature is None:
                continue
            if (
                feature.kind == known["kind"] == "number"
                and (unit := known.get("unit", "")) is not None
            ):
                self._fix_unit(feature, unit)
            for category in known["categories"]:
                self._add_category(feature, category)
        for feature in self.features:
            if feature.is_guess:
                feature.other = self._find(_OTHER_COLUMN[feature.kind].format(feature.name))

    def _numbers_among(self, names: list[str]) -> NumberColumns:
        columns = self._number_columns
        rest = map(self._by_spelling.get, filterfalse(columns.__contains__, names))
        # Two names could mean one column, and then their order counts.
        if not all(feature and not feature.other for feature in rest):
            columns = {}
        return NumberColumns(names, columns, len(self.columns), self._missing_numbers)

    def _write_all(self, values: Iterable[tuple[str, Value]], row: MutableSequence[float]) -> bool:
        """Returns whether `grow` has anything to add."""
        novel = False
        numbers, missing = self._number_columns, self._missing_numbers
        for name, value in values:
            if type(value) is float and name in numbers:
                if value not in missing:
                    row[numbers[name]] = value
            elif value is not None and not self._is_missing(value):
                feature = self._find(name)
                if feature is None or not self._write(feature, value, row):
                    novel = True
        return novel

    def _find(self, name: str) -> Feature | None:
        return self._by_spelling.get(name) or self._features.get(self._names.key(name))

    def _is_missing(self, value: float | str | bool) -> bool:
        return bool(self._missing) and self._label_key(code_text(value)) in self._missing

    def _write(
        self, feature: Feature, value: float | str | bool, row: MutableSequence[float]
    ) -> bool:
        """Put a value in the row, unless it is of another kind. False if `grow` must see it."""
        if type(value) is str and not feature.other and value in feature.codes_as_spelt:
            row[feature.column] = float(feature.codes_as_spelt[value])
            return True
        if feature.is_guess and feature.belongs_in_other(value):
            return feature.other is not None and self._write(feature.other, value, row)
        if feature.kind == "category":
            code = feature.codes.get(feature.key(value))
            if code is None:
                return False
            row[feature.column] = float(code)
        elif feature.kind == "date":
            if (date := date_of(value)) is not None:
                parts = (date.hour + date.minute / 60, float(date.weekday()), float(date.month))
                for column, part in enumerate(parts, feature.column):
                    row[column] = part
        elif feature.kind == "clock":
            if (hours := hours_of(value)) is not None:
                row[feature.column] = hours
        elif (amount := as_amount(value)) is not None:
            if feature.takes(amount.unit) and amount.number not in self._missing_numbers:
                row[feature.column] = amount.number
            return feature.unit is not None
        return True

    def _why_unusable(self, name: str, value: float | str | bool) -> str | None:
        if (feature := self._find(name)) is None:
            is_full = len(self._features) >= self.settings.max_features
            return "a new feature, and schema.max_features is reached" if is_full else None
        if feature.other is not None and feature.belongs_in_other(value):
            feature = feature.other
        if feature.kind != "category":
            return feature.objection(value)
        if len(feature.codes) < self.settings.max_categories or feature.key(value) in feature.codes:
            return None
        return "a new category, and schema.max_categories is reached"

    def _add_guessed(self, name: str, value: float | str | bool) -> Feature:
        earlier = self._earlier.get(self._names.key(name), {})
        if isinstance(value, str) and earlier.get("has_numbers"):
            return self._add_feature(name, "category")
        kind = kind_of(name, value)
        if kind == "date" and earlier.get("kind") == "number" and not isinstance(value, str):
            kind = "number"
        feature = self._add_feature(name, kind)
        if isinstance(value, str) and feature.kind in _OTHER_COLUMN:
            is_code = value[0] == "0" and value[1:2].isdigit()
            feature.is_guess = feature.kind == "number" or (_is_numeral(value) and not is_code)
        return feature

    def _add_feature(self, name: str, kind: Kind) -> Feature:
        feature, key = Feature(name, kind, len(self.columns)), self._names.key(name)
        feature.spellings.keep_apart(self._earlier.get(key, {}).get("twins", ()))
        self._features[key] = self._by_spelling[name] = feature
        names = [f"{name} ({part})" for part in DATE_PARTS] if kind == "date" else [name]
        self.columns += names
        self.layout += (0 if kind == "category" else None,) * len(names)
        self.version += 1
        return feature

    def _take_in(self, feature: Feature, value: float | str | bool) -> bool:
        """False if there is no room for the value."""
        if feature.is_guess and feature.belongs_in_other(value):
            if feature.other is None:
                name = _OTHER_COLUMN[feature.kind].format(feature.name)
                if self._find(name) or len(self._features) >= self.settings.max_features:
                    return False
                kind: Kind = "category" if feature.kind == "number" else "number"
                feature.other = self._add_feature(name, kind)
            feature = feature.other
        if feature.kind == "number" and feature.unit is None and (amount := as_amount(value)):
            self._fix_unit(feature, amount.unit)
        return self._add_category(feature, value)

    def _fix_unit(self, feature: Feature, unit: str) -> None:
        feature.unit = unit
        self._number_columns[feature.name] = feature.column
        self.version += 1

    def _add_category(self, feature: Feature, value: float | str | bool) -> bool:
        if feature.kind != "category" or feature.key(value) in feature.codes:
            return True
        if len(feature.codes) >= self.settings.max_categories:
            return False
        feature.codes[feature.key(value)] = len(feature.codes)
        feature.codes_as_spelt[code_text(value)] = len(feature.categories)
        feature.categories.append(code_text(value))
        column = feature.column
        self.layout = (*self.layout[:column], len(feature.codes), *self.layout[column + 1 :])
        self.version += 1
        return True


def _plain(feature: Feature) -> dict[str, Any]:
    plain = {"name": feature.name, "kind": feature.kind, "categories": list(feature.categories)}
    unit = {"unit": feature.unit} if feature.kind == "number" and feature.unit != "" else {}
    return plain | unit | ({"is_guess": True} if feature.is_guess else {})


def _reading(known: Mapping[str, Any]) -> dict[str, Any]:
    """Without the other categories, which an erasure could not reach here."""
    twins, has_numbers = Spellings(known["categories"]).apart, _has_numbers_for_categories(known)
    return {"kind": known["kind"], "twins": twins, "has_numbers": has_numbers}


def _has_numbers_for_categories(known: Mapping[str, Any]) -> bool:
    """Whether its first value made a category of a feature that would be read otherwise today."""
    if known.get("is_guess") or not (categories := known.get("categories")):
        return False
    first = categories[0]
    if kind_of(known["name"], first) != "category":
        return True
    return _is_numeral(first) and any(map(is_measurement, categories))


def _is_numeral(code: str) -> bool:
    return code.removeprefix("-").replace(".", "", 1).isdecimal()
