"""The date that the labelled trips have reached, which a wrong clock or two must not move."""

from datetime import date, timedelta

from ensemble.trips.trip import Trip, day_of, time_of

_LONGEST_STEP = timedelta(366)
# A survey may resume after years. This many labels in a row, of about one date, show that it has.
_LABELS_TO_JUMP = 21


class Clock:
    def __init__(self) -> None:
        self._day = self._other_day = date.min
        self._others = 0

    def accepts(self, trip: Trip) -> bool:
        """Call it once for each label. A trip with no date has none to doubt."""
        if (day := day_of(time_of(trip))) is None:
            return "wrong_clock" not in trip
        if self._day != date.min and abs(day - self._day) > _LONGEST_STEP:
            if abs(day - self._other_day) > _LONGEST_STEP:
                self._other_day, self._others = day, 0
            self._others += 1
            if self._others < _LABELS_TO_JUMP:
                return False
        self._day, self._others = day, 0
        return True
