"""The terms of a `[choice]` table, worked out on rows of trips."""

from collections.abc import Sequence
from math import nan

import numpy as np
from numpy.typing import NDArray

from ensemble.errors import ConfigError
from ensemble.learners.choice.estimate import Array
from ensemble.learners.choice.settings import ChoiceSettings, Condition, Term
from ensemble.trips.rows import Matrix
from ensemble.trips.schema import Column
from ensemble.trips.values import as_number, code_key, name_key

Mask = NDArray[np.bool_]


class Utilities:
    """Trips run along the last axis. What is missing, or has no column, comes out as NaN."""

    def __init__(
        self, settings: ChoiceSettings, columns: Sequence[Column], modes: Sequence[str]
    ) -> None:
        self.settings = settings
        wanted = set(map(name_key, settings.columns))
        self._columns = {
            name_key(column.name): (index, column.categories)
            for index, column in enumerate(columns)
            if name_key(column.name) in wanted
        }
        self._modes = {code_key(mode): index for index, mode in enumerate(modes)}

    @property
    def absent_columns(self) -> list[str]:
        return [name for name in self.settings.columns if name_key(name) not in self._columns]

    def attributes(self, values: Matrix) -> Array:
        """What each coefficient multiplies: coefficients by modes by trips."""
        settings = self.settings
        rows: list[dict[str, tuple[Term, ...]]]
        rows = [{mode: (Term(),)} for mode in settings.constants.values()]
        rows += settings.coefficients.values()
        table = np.zeros((len(settings.names), len(self._modes), len(values)))
        for row, by_mode in zip(table, rows, strict=True):
            for mode, terms in by_mode.items():
                if (index := self._modes.get(code_key(mode))) is not None:
                    row[index] += self._sum(terms, values)
        return table

    def available(self, values: Matrix) -> Mask:
        """Modes by trips. A mode whose availability is unknown is available."""
        table = np.ones((len(self._modes), len(values)), bool)
        for mode, terms in self.settings.available.items():
            if (index := self._modes.get(code_key(mode))) is not None:
                table[index] = self._sum(terms, values) != 0
        return table

    def membership(self, values: Matrix) -> Array:
        """A row of ones, then one for each attribute that explains the class."""
        terms = self.settings.latent.membership.values() if self.settings.latent else ()
        return np.array([self._sum([term], values) for term in (Term(), *terms)])

    def holds(self, condition: Condition, values: Matrix) -> Array:
        """1 or 0 for each trip. One column that fails settles it, whatever else is missing."""
        outcome, fails = np.ones(len(values)), np.zeros(len(values), bool)
        for name, codes in condition.items():
            cells, categories = self._cells(name, values)
            if categories is None:
                listed = [_number(code) for code in codes]
            else:
                keys = set(map(code_key, codes))
                listed = [at for at, text in enumerate(categories) if code_key(text) in keys]
            outcome[np.isnan(cells)] = nan
            fails |= ~np.isin(cells, np.array(listed, np.float32)) & ~np.isnan(cells)
        return np.where(fails, 0.0, outcome)

    def _sum(self, terms: Sequence[Term], values: Matrix) -> Array:
        total = np.zeros(len(values))
        with np.errstate(all="ignore"):
            for term in terms:
                product = holds = self.holds(term.when, values)
                for name in term.column:
                    product = product * self._numbers(name, values)
                total += np.where(holds == 0, 0.0, product * term.scale)
        return np.where(np.isfinite(total), total, nan)

    def _cells(self, name: str, values: Matrix) -> tuple[Matrix, tuple[str, ...] | None]:
        if name_key(name) not in self._columns:
            return np.full(len(values), nan, np.float32), None
        index, categories = self._columns[name_key(name)]
        return values[:, index], categories

    def _numbers(self, name: str, values: Matrix) -> Array:
        cells, categories = self._cells(name, values)
        if categories is None:
            return cells.astype(float)
        numbers = np.array([*map(_number, categories), nan])
        if categories and np.isnan(numbers).all():
            raise ConfigError(
                f"choice: {name!r} holds text, such as {categories[0]!r}, and cannot be "
                "multiplied; pick its categories with `when`"
            )
        return np.asarray(numbers[np.nan_to_num(cells, nan=-1).astype(int)])


def _number(code: str) -> float:
    try:
        return float(code)
    except ValueError:
        flag = as_number(code)
        return nan if flag is None else flag
