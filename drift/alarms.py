"""One calibrated test for a pair of windows, over all their columns together.

Each column becomes a few shares: of values up to each of its quantiles, of each category, of
missing values. The statistic is the largest studentised change in any share. Its distribution
under no change comes from shuffling blocks of consecutive trips between the windows, since a
household's trips resemble each other and so are not independent.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from drift.columns import Values

_SHUFFLES = 1999
_QUANTILES = 16
_MOST_CATEGORIES = 32
_FEWEST_BLOCKS = 10
_SHARES_AT_ONCE = 2000
_COLUMNS_AT_ONCE = 32


class AlarmSettings(BaseModel):
    """The `[alarms]` table."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    window: int = Field(default=2500, ge=100, le=50_000)
    level: float = Field(default=0.01, ge=0.001, le=0.5)
    """The share of windows that may raise an alarm when nothing has changed."""
    min_effect: float = Field(default=0.15, ge=0)
    """Cohen's h. 0.15 is a share that goes from 50% to 57%, or from 3% to 6%."""
    block: int = Field(default=50, ge=1)
    """Trips this far apart are taken to be independent."""
    seasonal: tuple[str, ...] = ()
    """Calendar and seasonal features, which are expected to move and raise no alarm."""
    shifts: bool = True
    """Whether to watch for groups that take other modes than before."""


@dataclass(frozen=True)
class Drift:
    """A column that moved, by the share of it that moved most surely."""

    column: int
    effect: float
    p_value: float
    category: int | None
    in_missing: bool
    before: float
    after: float


def find_drifts(
    reference: Values,
    current: Values,
    categorical: Sequence[bool],
    settings: AlarmSettings,
    weights: Values | None = None,
) -> list[Drift]:
    """The columns that moved, largest effect first. Any at all make an alarm.

    `weights` are those of the reference's trips and then the current ones.
    """
    block = min(settings.block, max(len(current) // _FEWEST_BLOCKS, 1))
    blocks = len(current) // block
    if not blocks or not categorical:
        return []
    columns = _columns(reference[-blocks * block :], current[-blocks * block :])
    if weights is not None:
        halves = np.split(weights, [len(reference)])
        weights = np.concatenate([half[-blocks * block :] for half in halves]).reshape(-1, block)
    described = [
        _shares(column, is_category, block, weights)
        for column, is_category in zip(columns, categorical, strict=True)
    ]
    shares = np.concatenate([by_block for by_block, _ in described])
    before, after = shares[:, :blocks].mean(axis=1), shares[:, blocks:].mean(axis=1)
    effects = 2 * np.abs(np.arcsin(np.sqrt(after)) - np.arcsin(np.sqrt(before)))
    if effects.max() < settings.min_effect:  # Then the shuffles could change nothing.
        return []
    p_values = _family_p_values(shares)
    moved = (p_values <= settings.level) & (effects >= settings.min_effect)

    drifts, first = [], 0
    for column, (by_block, codes) in enumerate(described):
        own = slice(first, first := first + len(by_block))
        if moved[own].any():
            index = int(np.argmax(np.abs(after[own] - before[own]) * moved[own]))
            at, category = own.start + index, codes[index - 1] if index and codes else None
            figures = float(effects[at]), float(p_values[at])
            change = float(before[at]), float(after[at])
            drifts.append(Drift(column, *figures, category, index == 0, *change))
    return sorted(drifts, key=lambda drift: -drift.effect)


def _columns(reference: Values, current: Values) -> Iterator[Values]:
    """A few at a time, since a wide table is slow to turn over as a whole."""
    for first in range(0, reference.shape[1], _COLUMNS_AT_ONCE):
        some = slice(first, first + _COLUMNS_AT_ONCE)
        yield from np.concatenate([reference[:, some], current[:, some]]).T.copy()


def _shares(
    column: Values, categorical: bool, block: int, weights: Values | None
) -> tuple[NDArray[np.float64], list[int]]:
    """One row a share, one column a block. The first is that of missing values."""
    missing = np.isnan(column)
    present = column[~missing]
    codes: list[int] = []
    if categorical:
        values, counts = np.unique(present, return_counts=True)
        codes = [int(code) for code in values[np.argsort(-counts, stable=True)[:_MOST_CATEGORIES]]]
        indicators = column == np.array(codes)[:, None]
    else:
        present.sort()
        cuts = np.unique(present[:: max(-(-len(present) // _QUANTILES), 1)])
        indicators = column <= cuts[:, None]
        # A column that is nearly always its largest value has no other quantile to cut at.
        indicators = np.concatenate([indicators, column < cuts[-1:, None]])
    stacked = np.concatenate([missing[None], indicators])
    by_block = stacked.reshape(len(stacked), -1, block)
    if weights is None:
        return by_block.astype(np.float32) @ np.ones(block, np.float32) / np.float64(block), codes
    return np.minimum((by_block * weights).sum(axis=2) / weights.sum(axis=1), 1), codes


def _family_p_values(shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each share, how often a shuffle moves some share, any share, as surely."""
    blocks = shares.shape[1]
    scores = shares - shares.mean(axis=1, keepdims=True)
    scores /= np.maximum(scores.std(axis=1, keepdims=True), 1e-9)
    sides = np.repeat([-1.0, 1.0], blocks // 2)
    shuffles = np.random.default_rng(0).permuted(np.tile(sides, (_SHUFFLES, 1)), axis=1)
    largest = np.zeros(_SHUFFLES)
    for start in range(0, len(scores), _SHARES_AT_ONCE):
        changes = np.abs(scores[start : start + _SHARES_AT_ONCE] @ shuffles.T)
        np.maximum(largest, changes.max(axis=0), out=largest)
    as_large = _SHUFFLES - np.searchsorted(np.sort(largest), np.abs(scores @ sides) - 1e-6)
    return np.asarray((1 + as_large) / (1 + _SHUFFLES))
