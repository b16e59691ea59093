"""A survey as arrays, and seeded splits that keep related trips on one side.

One household's trips resemble each other, so a split by trip would flatter any model.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.errors import SurveyError
from ensemble.trips.cache import Labels, Travellers
from ensemble.trips.rows import Matrix
from ensemble.trips.schema import Layout, Schema
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.training_set import TrainingSet
from ensemble.trips.values import Kind
from modeshift.studies import Say
from modeshift.survey.trip import SurveyTrip

Rows = NDArray[np.intp]
Unit = Literal["household", "traveller", "block"]

SEED = 42
_BLOCK_ROWS, _FEWEST_BLOCKS = 50, 20
_BEFORE_LAST_SLASH = re.compile(r"((?:\\.|[^\\])*)/", re.DOTALL)


@dataclass(frozen=True, eq=False)
class SurveyArrays:
    schema: Schema
    """Names the columns, and the categories that their codes stand for."""
    values: Matrix
    """A row for each trip, in stream order, with NaN for what is missing."""
    labels: Labels
    """Each trip's place in `modes`."""
    traveller_ids: list[str | None]

    @property
    def layout(self) -> Layout:
        return self.schema.layout

    @property
    def modes(self) -> tuple[str, ...]:
        return self.schema.modes

    def training_set(self, travellers: Travellers) -> TrainingSet:
        return TrainingSet(self.values, self.labels, self.schema.describe(), self.modes, travellers)


class Split(NamedTuple):
    train: Rows
    test: Rows


def as_arrays(
    trips: Iterable[SurveyTrip], columns: Mapping[str, Kind], settings: SchemaSettings
) -> SurveyArrays:
    """`columns` is a survey's `columns`, or those of them that are wanted."""
    schema = Schema(settings.model_copy(update={"features": dict(columns)}))
    rows, labels, traveller_ids = [], [], []
    for trip in trips:
        features = {name: value for name, value in trip.features.items() if name in columns}
        row, is_novel = schema.encode(features)
        if is_novel:
            schema.grow(features)
            row, _ = schema.encode(features)
        rows.append(np.array(row, np.float32))
        labels.append(schema.add_mode(trip.mode))
        traveller_ids.append(trip.traveller_id)
    values = np.array(rows, np.float32).reshape(len(rows), len(schema.columns))
    return SurveyArrays(schema, values, np.array(labels, np.int16), traveller_ids)


def household_of(traveller_id: str) -> str:
    r"""An id of several columns, without the last of them.

    >>> household_of("17/2"), household_of(r"17/a\/b")
    ('17', '17')
    """
    found = _BEFORE_LAST_SLASH.match(traveller_id)
    return found[1] if found else traveller_id


@dataclass(frozen=True, eq=False)
class Groups:
    """Rows that are held out together."""

    unit: Unit
    numbers: Rows
    """Each row's group, counted from 0."""

    @property
    def count(self) -> int:
        return int(self.numbers.max(initial=-1)) + 1

    def split(self, test_share: float, seed: int = SEED) -> Split:
        """Holds out that share of the groups, and at least one on each side."""
        held_out = min(max(round(test_share * self.count), 1), self.count - 1)
        return _split(self._shuffled(2, seed) < held_out)

    def folds(self, count: int, seed: int = SEED) -> list[Split]:
        """Each row is tested in exactly one."""
        fold = self._shuffled(count, seed) % count
        return [_split(fold == each) for each in range(count)]

    def _shuffled(self, fewest: int, seed: int) -> Rows:
        if self.count < fewest:
            raise SurveyError(
                f"holding out whole {self.unit}s takes at least {fewest}, and there "
                f"{'is' if self.count == 1 else 'are'} {self.count}; check --traveller, "
                "or give a larger survey"
            )
        return np.random.default_rng(seed).permutation(self.count)[self.numbers]


def group_rows(
    traveller_ids: Sequence[str | None],
    traveller_columns: Sequence[str],
    say: Say,
) -> Groups:
    """With one traveller column, a household is a traveller. Rows with no id go in blocks."""
    unit: Unit = "household" if len(traveller_columns) > 1 else "traveller"
    size = min(max(len(traveller_ids) // _FEWEST_BLOCKS, 1), _BLOCK_ROWS)
    if all(each is None for each in traveller_ids):
        unit = "block"
        say(
            f"no trip names its traveller, so blocks of {size} rows are held out, and one person "
            "may be on both sides; name the columns with --traveller"
        )
    keys = (
        row // size if each is None else household_of(each) if unit == "household" else each
        for row, each in enumerate(traveller_ids)
    )
    numbers: dict[int | str, int] = {}
    return Groups(unit, np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp))


def at_most(rows: Rows, most: int, seed: int = SEED) -> Rows:
    """A seeded sample, in the same order, for a learner that cannot take them all."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(seed).choice(len(rows), most, replace=False))]


def _split(is_test: NDArray[np.bool_]) -> Split:
    return Split(np.flatnonzero(~is_test), np.flatnonzero(is_test))
