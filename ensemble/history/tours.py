"""Home-based tours: the trips from leaving home to coming back (Biagioni and others, 2008)."""

from collections.abc import Sequence
from typing import NamedTuple


class Leg(NamedTuple):
    """What splitting needs to know of a trip. None is unknown."""

    from_home: bool | None
    to_home: bool | None
    time: float | None = None


def split_tours(legs: Sequence[Leg], tour_break: float = float("inf")) -> list[range]:
    """One traveller's trips, in order, as tours. The first and the last may be incomplete.

    >>> out, on, back = Leg(True, False), Leg(False, False), Leg(False, True)
    >>> split_tours([back, out, on, back, out])
    [range(0, 1), range(1, 4), range(4, 5)]
    """
    starts = [
        index
        for index, leg in enumerate(legs)
        if index == 0
        or leg.from_home
        or legs[index - 1].to_home
        or is_break(legs[index - 1], leg, tour_break)
    ]
    return [
        range(start, stop) for start, stop in zip(starts, [*starts[1:], len(legs)], strict=False)
    ]


def is_break(before: Leg, after: Leg, tour_break: float) -> bool:
    if before.time is None or after.time is None:
        return False
    return after.time - before.time >= tour_break
