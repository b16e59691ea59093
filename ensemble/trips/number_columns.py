"""Putting a wide trip's numbers in their columns all at once."""

from array import array
from collections.abc import Collection, Mapping
from itertools import compress
from math import nan
from struct import Struct

import numpy as np

from ensemble.trips.values import Value

MANY_FEATURES = 200
"""With fewer, one by one is as quick."""


class NumberColumns:
    """For trips that have just these `names`, in this order. `rest` are those that it leaves."""

    def __init__(
        self, names: list[str], columns: Mapping[str, int], width: int, missing: Collection[float]
    ) -> None:
        self.rest = [name for name in names if name not in columns]
        self._is_number = [name in columns for name in names]
        self._columns = np.array([columns[name] for name in names if name in columns], np.intp)
        self._pack = Struct(f"{len(self._columns)}d").pack
        self._empty = array("d", [nan]) * width
        self._missing = list(missing)

    def row(self, features: Mapping[str, Value]) -> "array[float] | None":
        """None unless each of the number columns is given a float."""
        given = features.values()
        values = tuple(compress(given, self._is_number) if self.rest else given)
        if not values or list(map(type, values)).count(float) < len(values):
            return None
        numbers, row = np.frombuffer(self._pack(*values)), self._empty[:]
        if self._missing:
            numbers = np.where(np.isin(numbers, self._missing), nan, numbers)
        np.frombuffer(row)[self._columns] = numbers
        return row
