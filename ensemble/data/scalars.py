"""NumPy's, pandas' and the standard library's scalars, as the values that JSON has."""

from datetime import date, time
from decimal import Decimal
from typing import Literal

import numpy as np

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


def _unit_of(moment: np.datetime64) -> Literal["D", "us"]:
    return "D" if np.datetime_data(moment.dtype)[0] in ("Y", "M", "W", "D") else "us"
