"""Checks the names in a configuration against its `[schema]`, before the first trip.

What the schema does not declare grows from the trips, so any name may yet turn up.
"""

from collections.abc import Collection, Iterable

from ensemble.errors import ConfigError, suggest
from ensemble.trips.schema import Schema
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.validation import HISTORY_PREFIX
from ensemble.trips.values import code_key, name_key


def require_features(key: str, names: Iterable[str], schema: SchemaSettings) -> None:
    """As a trip sends them."""
    _require(key, names, schema.features)


def require_columns(key: str, names: Iterable[str], schema: SchemaSettings) -> None:
    """As a learner sees them: a date in its parts, and the traveller's history too."""
    own = (name for name in names if not name_key(name).startswith(HISTORY_PREFIX))
    _require(key, own, Schema(schema).columns)


def require_modes(key: str, modes: Iterable[str], schema: SchemaSettings) -> None:
    for mode in modes if schema.modes else ():
        if code_key(mode) not in map(code_key, schema.modes):
            raise ConfigError(f"{key}: {mode!r} is no mode{suggest(mode, schema.modes)}")


def _require(key: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names if known else ():
        if name_key(name) not in map(name_key, known):
            raise ConfigError(f"{key}: {name!r} is no feature{suggest(name, known)}")
