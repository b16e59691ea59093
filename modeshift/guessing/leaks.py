"""Columns that give the mode away, because they were filled in once it was known."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensemble.trips.values import POOLED, Kind
from modeshift.survey.reader import Survey
from modeshift.survey.trip import SurveyTrip
from modeshift.wording import quoted

_SAMPLE_CELLS = 150_000
_FEWEST_ROWS, _MOST_ROWS = 200, 4000
# Fewer trips than this can agree with a mode by chance.
_ENOUGH = 10
_MOST_CODES = 64

Counts = NDArray[np.int64]


class LeakFinder:
    """Judges columns against the modes of the same trips.

    An honest predictor shifts the odds, or rules a mode out. A leak is nearly never wrong.

    >>> finder = LeakFinder(["car", "bus"] * 20)
    >>> finder.reason(np.array([2.5, np.nan] * 20))
    "it is missing just when the mode is 'bus'"
    """

    def __init__(self, modes: Sequence[str]) -> None:
        if len(counts := Counter(modes)) > _MOST_CODES:  # People's own words.
            commonest = dict(counts.most_common(_MOST_CODES))
            modes = [m if commonest.get(m, 0) >= _ENOUGH else POOLED for m in modes]
        places: dict[str, int] = {}
        self._modes = np.array([places.setdefault(mode, len(places)) for mode in modes], np.int64)
        self._names = list(places)
        self._totals = np.bincount(self._modes)

    def reason(self, cells: NDArray[Any]) -> str | None:
        """How a column gives the mode away, if it does. It holds floats, or text and None."""
        if len(self._names) < 2:
            return None
        is_text = cells.dtype == object
        numbers = _numbered(cells) if is_text else cells
        values, places = np.unique(numbers, return_inverse=True)
        counts = self._cross(places)
        missing = counts[np.isnan(values)].sum(axis=0)
        if modes := self._modes_marked_by(missing):
            return f"it is missing just when the mode is {modes}"
        if mode := self._only_mode_of(self._totals - missing):
            return f"it is filled in only when the mode is {mode}"
        if self._is_recoding(counts, is_text) or (not is_text and self._has_bands(values, places)):
            return "its value alone tells the mode of nearly every trip"
        for place in np.flatnonzero((2 * counts > self._totals).any(axis=1)):
            if modes := self._modes_marked_by(counts[place]):
                cell = cells[np.argmax(places == place)]
                shown = quoted(cell) if is_text else f"{cell:g}"
                return f"it is {shown} just when the mode is {modes}"
        if modes := self._modes_marked_by(counts[~(values >= 0)].sum(axis=0)):
            return f"it is missing or negative just when the mode is {modes}"
        return None

    def _cross(self, places: NDArray[Any]) -> Counts:
        """Trips by value and mode."""
        width = len(self._names)
        cells = np.bincount(places * width + self._modes, minlength=(places.max() + 1) * width)
        return cells.reshape(-1, width)

    def _modes_marked_by(self, marked: Counts) -> str | None:
        """The modes whose trips, give or take a few, are the marked ones."""
        inside = 2 * marked > self._totals
        smaller_side = min(self._totals[inside].sum(), self._totals[~inside].sum())
        exceptions = np.minimum(marked, self._totals - marked).sum()
        if smaller_side < _ENOUGH or exceptions > 0.05 * smaller_side:
            return None
        names = [quoted(self._names[at]) for at in np.argsort(-self._totals) if inside[at]]
        return " or ".join(names[:3]) + (f" or {len(names) - 3} more" if names[3:] else "")

    def _only_mode_of(self, filled: Counts) -> str | None:
        """The mode that a question was put to, though not all of its users answered."""
        mode, size = int(filled.argmax()), filled.sum()
        others_by_chance = size * (1 - self._totals[mode] / len(self._modes))
        is_common = size >= 0.3 * self._totals[mode] and others_by_chance >= 2 * _ENOUGH
        is_alone = size - filled[mode] <= 0.01 * others_by_chance
        return quoted(self._names[mode]) if is_common and is_alone else None

    def _is_recoding(self, counts: Counts, is_text: bool) -> bool:
        if len(counts) > min(_MOST_CODES + len(self._names), len(self._modes) / 4):
            return False  # An identifier also has one mode a value.
        errors = len(self._modes) - counts.max(axis=1).sum()
        errors_without = len(self._modes) - self._totals.max()
        # A number with many values is more likely a measure, so it gets less benefit of the doubt.
        allowed = 0.1 if is_text or len(counts) <= 2 * len(self._names) else 0.01
        return bool(errors_without >= _ENOUGH and errors <= allowed * errors_without)

    def _has_bands(self, values: NDArray[Any], places: NDArray[Any]) -> bool:
        """Whether each mode has a range of its own, with a gap round it: a code plus noise."""
        known = values[~np.isnan(values)]
        if len(known) <= _MOST_CODES:
            return False
        gaps = np.diff(values, prepend=values[0])
        bands = np.cumsum(~(gaps < 0.05 * (known[-1] - known[0])))
        return self._is_recoding(self._cross(bands[places]), is_text=False)


def leaking_features(trips: Sequence[SurveyTrip], columns: Mapping[str, Kind]) -> dict[str, str]:
    """Those that give these trips' modes away, each with the reason."""
    finder = LeakFinder([trip.mode for trip in trips])
    reasons = {}
    for name, kind in columns.items():
        cells = [trip.features.get(name) for trip in trips]
        if reason := finder.reason(np.array(cells, float if kind == "number" else object)):
            reasons[name] = reason
    return reasons


def leak_warnings(survey: Survey) -> list[str]:
    """One line for each feature that gives the mode away, judged on a sample of the trips."""
    return [
        f"{survey.name}, column {quoted(name)} gives the mode away: {reason}; "
        f"unless it is known before the trip, leave it out with --ignore {name!r}"
        for name, reason in leaking_features(_sample(survey), survey.columns).items()
    ]


def _sample(survey: Survey) -> list[SurveyTrip]:
    """The first trips. If they are not typical, as when sorted by mode, trips from all over."""
    size = min(max(_SAMPLE_CELLS // (len(survey.columns) or 1), _FEWEST_ROWS), _MOST_ROWS)
    first = list(islice(survey, size))
    seen = Counter(trip.mode for trip in first)
    overlap = sum(min(seen[mode] / len(first), n / len(survey)) for mode, n in survey.modes.items())
    return first if overlap > 0.7 else list(islice(survey, 0, None, -(-len(survey) // size)))


def _numbered(cells: NDArray[Any]) -> NDArray[np.float64]:
    places: dict[str | None, float] = {None: np.nan}
    return np.array([places.setdefault(cell, len(places)) for cell in cells.tolist()], float)
