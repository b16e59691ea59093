"""One calibrated test for a pair of windows, over all their columns together.

Each column becomes a few shares: of values up to each of its quantiles, of each category, of
missing values. The statistic is the largest studentised change in any share. Its distribution
under no change comes from flipping the signs of what each unit adds to the change (a wild
bootstrap). A unit holds whole travellers who came one after another, since neither a person's
trips nor a household's are independent.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from drift.by_traveller import Units, units_of
from drift.columns import Values

_FLIPS = 1999
_QUANTILES = 16
_MOST_CATEGORIES = 32
_FEWEST_BLOCKS = 10
_FEWEST_UNITS = 16
# Where travellers are interleaved, a household falls into several units, and errors are this much
# larger than they seem.
_SPLIT_HOUSEHOLDS = 1.2
# Cohen's h makes much of a rare value. At the default `min_effect`, this asks for 2 points too.
_SHARE_PER_EFFECT = 0.13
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
    value: float
    """The share is that of this category, or of numbers up to this. NaN is for missing values."""
    before: float
    after: float


def find_drifts(
    reference: Values,
    current: Values,
    categorical: Sequence[bool],
    settings: AlarmSettings,
    weights: Values | None = None,
    travellers: NDArray[np.int64] | None = None,
) -> list[Drift]:
    """The columns that moved, largest effect first. Any at all make an alarm.

    `weights` and `travellers` are those of the reference's trips and then the current ones.
    """
    if not len(reference) or not len(current) or not categorical:
        return []
    is_current = np.repeat([0, 1], [len(reference), len(current)])
    weights = np.ones(len(is_current)) if weights is None else weights
    weights = weights / np.bincount(is_current, weights)[is_current]
    block = min(settings.block, max(len(current) // _FEWEST_BLOCKS, 1))
    units = _units(np.zeros_like(is_current) if travellers is None else travellers, block)
    cells, count = 2 * units + is_current, 2 * (int(units.max()) + 1)
    described = [
        _shares(column, is_category, cells, count, weights)
        for column, is_category in zip(_columns(reference, current), categorical, strict=True)
    ]
    parts = np.concatenate([by_cell for by_cell, _ in described])
    before, after = (np.minimum(parts[:, side::2].sum(axis=1), 1) for side in (0, 1))
    changes = np.abs(after - before)
    effects = 2 * np.abs(np.arcsin(np.sqrt(after)) - np.arcsin(np.sqrt(before)))
    moved = np.minimum(effects, changes / _SHARE_PER_EFFECT) >= max(settings.min_effect, 1e-6)
    if not moved.any():  # Then the test could change nothing.
        return []
    parts -= np.outer((before + after) / 2, np.bincount(cells, weights, count))
    doubt = _SPLIT_HOUSEHOLDS if (np.diff(units) < 0).mean() > 0.1 else 1
    p_values = _family_p_values(parts[:, 1::2] - parts[:, ::2], doubt)
    moved &= p_values <= settings.level

    drifts, first = [], 0
    for column, (_, values) in enumerate(described):
        own = slice(first, first := first + len(values))
        if moved[own].any():
            at = own.start + int(np.argmax(changes[own].round(9) * moved[own]))
            figures = effects[at], p_values[at], values[at - own.start], before[at], after[at]
            drifts.append(Drift(column, *map(float, figures)))
    return sorted(drifts, key=lambda drift: -drift.effect)


def _units(travellers: NDArray[np.int64], block: int) -> Units:
    """Of about `block` trips. A few travellers could show no change, so they count as unknown."""
    people = units_of(travellers)
    trips = np.bincount(people)
    _, units = np.unique((trips.cumsum() - trips) // block, return_inverse=True)
    return units[people] if units[-1] >= _FEWEST_UNITS else np.arange(len(people)) // block


def _columns(reference: Values, current: Values) -> Iterator[Values]:
    """A few at a time, since a wide table is slow to turn over as a whole."""
    for first in range(0, reference.shape[1], _COLUMNS_AT_ONCE):
        some = slice(first, first + _COLUMNS_AT_ONCE)
        yield from np.concatenate([reference[:, some], current[:, some]]).T.copy()


def _shares(
    column: Values, categorical: bool, cells: Units, count: int, weights: Values
) -> tuple[NDArray[np.float64], Values]:
    """What each cell adds to each share, and the shares' values. The first is for missing ones."""
    missing = np.isnan(column)
    present = np.sort(column[~missing])
    if categorical:
        values, counts = np.unique(present, return_counts=True)
        kept = np.sort(np.argsort(-counts, stable=True)[:_MOST_CATEGORIES])
    else:
        values = present[:: max(-(-len(present) // _QUANTILES), 1)]
        # A column that is nearly always its largest value has no other quantile to cut at.
        values = np.union1d(values, present[present < values.max(initial=-np.inf)][-1:])
    bins = np.where(missing, 0, 1 + values.searchsorted(column))
    sums = np.bincount(bins * count + cells, weights, (len(values) + 2) * count).reshape(-1, count)
    shares = sums[1 + kept] if categorical else sums[1:-1].cumsum(axis=0)
    return np.vstack([sums[0], shares]), np.append(np.nan, values[kept] if categorical else values)


def _family_p_values(parts: NDArray[np.float64], doubt: float) -> NDArray[np.float64]:
    """For each share, how often a flip of the signs moves some share, any share, as surely."""
    scores = parts / np.maximum(np.linalg.norm(parts, axis=1, keepdims=True), 1e-9)
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), (parts.shape[1], _FLIPS))
    largest = np.zeros(_FLIPS)
    for start in range(0, len(scores), _SHARES_AT_ONCE):
        changes = np.abs(scores[start : start + _SHARES_AT_ONCE].astype(np.float32) @ signs)
        np.maximum(largest, changes.max(axis=0), out=largest)
    as_large = _FLIPS - np.searchsorted(np.sort(largest) * doubt, np.abs(scores.sum(axis=1)) - 1e-4)
    return np.asarray((1 + as_large) / (1 + _FLIPS))
