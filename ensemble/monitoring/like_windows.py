"""Which earlier trips a window is compared with, since travel follows the hour and the weekday."""

from dataclasses import dataclass, replace

import numpy as np

from drift.ranges import Array
from ensemble.trips.numeric_times import DAY_SECONDS
from ensemble.trips.trip import day_of

_WEEK = 7 * DAY_SECONDS
# Working days, Saturday and Sunday, from Thursday 1 January 1970 on.
_KINDS_OF_DAY = np.array([0, 0, 1, 2, 0, 0, 0])
_FEWEST_PERIODS, _LONGEST_PERIOD = 16, 3 * 3600
# The most by which the two windows may differ in their number of trips.
_MOST_UNEVEN = 3
# This share of the earliest and of the latest times is not trusted.
_WRONG_CLOCKS = 0.02


@dataclass(frozen=True, eq=False)
class Pair:
    """Two windows, by the numbers of their trips."""

    earlier: range
    later: range
    days: int = 0
    """How far apart they are, if they were chosen for their hours."""
    weights: Array | None = None
    """For the trips of both, so that each hour counts as much in one as in the other."""
    is_alike: bool = True


def like_pair(times: Array, stop: int, size: int, *, furthest: bool = False) -> Pair:
    """The `size` trips before `stop`, and the same hours a week or a like day earlier.

    `times` are those of the trips up to `stop`, or 0. `furthest` asks for the earliest week.
    """
    later = range(stop - size, stop)
    adjacent = Pair(range(later.start - size, later.start), later)
    are_dates = day_of(float(np.median(times[-size:]))) is not None
    times = times if are_dates else _with_days_counted(times)
    if 2 * np.count_nonzero(times[-size:]) <= size:
        return adjacent
    # Sorted, the times make a clock that late labels do not turn back.
    known = np.flatnonzero((times > 0) & (times <= np.quantile(times[-size:], 1 - _WRONG_CLOCKS)))
    clock = np.interp(np.arange(len(times)), known, np.sort(times[known]))
    short, long = np.quantile(np.diff(clock[-size:]), [0.25, 0.75])
    # Times that tick evenly, night and day, only number the trips.
    if clock[-1] - clock[-size] >= _WEEK or short == long > 0:
        return adjacent

    weeks = range(7, int((clock[-1] - np.quantile(clock, _WRONG_CLOCKS)) // DAY_SECONDS) + 1, 7)
    spanned = np.unique(clock[-size:] // DAY_SECONDS).astype(int)
    kinds = _KINDS_OF_DAY[(spanned - np.arange(7)[:, None]) % 7] * are_dates
    like_days = [days for days in range(1, 7) if (kinds[days] == kinds[0]).all()]
    end, offset = len(times) - size, stop - len(times)
    for days in weeks[::-1] if furthest else [*weeks[:1], *like_days, *weeks[1:], 0]:
        first = _days_before(clock, end, days) if days else end - size
        last = min(_days_before(clock, len(times) - 1, days), first + _MOST_UNEVEN * size, end)
        weights = _matched(times[first:last] + days * DAY_SECONDS, times[end:])
        if 2 * weights[-size:].sum() > size:
            return Pair(range(offset + first, offset + last), later, days, weights)
    # If weeks have passed and none is like this one, waiting will not bring one.
    return replace(adjacent, is_alike=len(weeks) > 1 and not furthest)


def _with_days_counted(times: Array) -> Array:
    """A time of day, in any unit, begins a new day when it falls. Other numbers are unknown."""
    counted, known = np.zeros(len(times)), times[times > 0]
    if len(known):
        falls = np.diff(known, prepend=known[0]) < -known.max() / 2
        is_clock = (known % 1).any() if known.max() <= 24 else not (known % 60).any()
        if falls.any() or (is_clock and known.max() <= DAY_SECONDS):
            counted[times > 0] = (falls.cumsum() + known / known.max()) * DAY_SECONDS
    return counted.round(3)


def _days_before(clock: Array, trip: int, days: int) -> int:
    """Times heap at full hours, so this goes as far into the heap then as `trip` is now."""
    then, into = clock[trip] - days * DAY_SECONDS, trip - clock.searchsorted(clock[trip])
    return int(min(clock.searchsorted(then) + into, clock.searchsorted(then, "right")))


def _matched(earlier: Array, later: Array) -> Array:
    """Weights for both. A period that the earlier trips hardly cover counts in neither."""
    hours = np.unique(later // _LONGEST_PERIOD)
    cuts = np.sort(later)[:: max(len(later) // _FEWEST_PERIODS, 1)]
    cuts = np.union1d(cuts, np.r_[hours, hours + 1] * _LONGEST_PERIOD)
    # A heap at a cut is a period of its own.
    periods = [cuts.searchsorted(t) + cuts.searchsorted(t, "right") for t in (earlier, later)]
    then, now = (np.bincount(each, minlength=2 * len(cuts) + 1) for each in periods)
    covered = then * _MOST_UNEVEN >= now
    return np.concatenate([(covered * now / np.maximum(then, 1))[periods[0]], covered[periods[1]]])
