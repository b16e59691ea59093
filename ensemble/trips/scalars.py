"""NumPy's, pandas' and the standard library's scalars, as the values that JSON has."""

from collections.abc import Mapping
from datetime import date, time
from decimal import Decimal
from itertools import compress, repeat
from math import hypot
from operator import is_, not_
from typing import Any, Literal

import numpy as np

from ensemble.trips.values import LARGEST_NUMBER

# By name, since pandas is slow to import.
_MISSING_TYPES = ("NAType", "NaTType")
_PLAIN_TYPES = frozenset({str, float, int, bool, type(None)})


def plain_scalar(value: object) -> object:
    """Dates and times become ISO 8601. What has no plain form is left for the caller to refuse.

    >>> plain_scalar(np.datetime64("2024-03-03")), plain_scalar(Decimal("1.50"))
    ('2024-03-03', 1.5)
    """
    if type(value) in _PLAIN_TYPES:
        return value
    if type(value).__name__ in _MISSING_TYPES:
        return None
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else str(np.datetime_as_string(value, _unit_of(value)))
    if isinstance(value, np.timedelta64):  # It would pass for a whole number, of any unit.
        return None if np.isnat(value) else value.astype("timedelta64[us]").item()
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Decimal):
        return None if value.is_nan() else float(value)
    if isinstance(value, time):
        return value.replace(tzinfo=None).isoformat()
    return value.isoformat() if isinstance(value, date) else value


def all_but_numbers(features: Mapping[str, Any]) -> list[str]:
    """The names whose values may need a look: the others are floats of a usable size.

    No Python runs for each value, since a trip can have thousands.

    >>> all_but_numbers({"km": 2.5, "why": "work", "age": None})
    ['why', 'age']
    """
    numbers, others = list(features.values()), []
    kinds = list(map(type, numbers))
    if kinds.count(float) < len(kinds):
        is_float = list(map(is_, kinds, repeat(float)))
        numbers = list(compress(numbers, is_float))
        others = list(compress(features, map(not_, is_float)))
    return others if hypot(*numbers) <= LARGEST_NUMBER else list(features)


def _unit_of(moment: np.datetime64) -> Literal["D", "us"]:
    return "D" if np.datetime_data(moment.dtype)[0] in ("Y", "M", "W", "D") else "us"
