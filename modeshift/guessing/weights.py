"""Which columns are survey weights, and which of them is the trip's."""

from collections.abc import Sequence

from modeshift.guessing import names
from modeshift.guessing.choice import Choice
from modeshift.guessing.sample import Column, Sample
from modeshift.wording import listed

_ADULT_KILOGRAMS = 45, 110
_ADULT_POUNDS = 100, 240


def find_weights(sample: Sample, columns: Sequence[Column]) -> list[Column]:
    """Replicate weights too."""
    has_height = any(name in names.BODY for name in sample.columns)
    return [
        column
        for column in columns
        if (column.name in names.WEIGHT or column.name in names.BARE_WEIGHT)
        and column.kind == "number"
        and len(column.values)
        and not (has_height and _may_be_body_weight(column))
    ]


def guess_weight(weights: Sequence[Column]) -> Choice[str | None]:
    usable = [
        column.name
        for column in weights
        if column.name not in names.REPLICATE and column.values[0] >= 0 and column.values[-1] > 0
    ]
    if not usable:
        return Choice(None, "No column seems to be an expansion weight.")
    best, *others = sorted(usable, key=_rank)
    rivals = f" Other candidates: {listed(others, 5)}." if others else ""
    return Choice(best, f"A guess: the expansion weight, for shares and weighted scores.{rivals}")


def _rank(name: str) -> int:
    """The trip's, then one that names no level, then the person's, then the household's."""
    levels = (names.OF_A_TRIP, 0), (names.OF_A_PERSON, 2), (names.OF_A_HOUSEHOLD, 3)
    return next((rank for level, rank in levels if name in level), 1)


def _may_be_body_weight(column: Column) -> bool:
    middle = column.values[len(column.values) // 2]
    is_plausible = any(low <= middle <= high for low, high in (_ADULT_KILOGRAMS, _ADULT_POUNDS))
    return column.name in names.BARE_WEIGHT and is_plausible
