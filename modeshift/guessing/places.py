"""Which columns say where a trip starts and ends."""

from collections.abc import Iterator, Sequence

from ensemble.errors import SurveyError
from modeshift.guessing import names
from modeshift.guessing.choice import GIVEN, Choice
from modeshift.guessing.sample import Column, Sample
from modeshift.survey.places import PlaceColumns
from modeshift.survey.settings import SurveySettings
from modeshift.survey.wkt import geometry_kind

# With fewer values, a bare "origin" is more likely a purpose or a region: a plain category.
_MANY_PLACES = 50

Found = Choice[list[str]]


class Places:
    """Points come before zones. What is given is checked and kept."""

    def __init__(self, sample: Sample, given: SurveySettings, free: Sequence[Column]) -> None:
        self._sample, self._free = sample, free
        self.zones: list[str] = []
        self.unusable: dict[str, str] = {}
        """Columns of points that the reader would refuse, each with its message."""
        self.start = self._choose(given.start_place, "--start-place", is_end=False)
        self.end = self._choose(given.end_place, "--end-place", is_end=True)
        self.columns = {*self.start.value, *self.end.value}

    def _choose(self, written: Sequence[str], option: str, is_end: bool) -> Found:
        if written:
            columns = [self._sample.header.find(name, option) for name in written]
            return self._checked(Choice(columns, GIVEN), is_end)
        for found in _candidates(self._sample, self._free, is_end):
            try:
                return self._checked(found, is_end)
            except SurveyError as error:
                self.unusable.update(dict.fromkeys(found.value, str(error)))
        return Choice([], f"No column seems to say where a trip {'ends' if is_end else 'starts'}.")

    def _checked(self, found: Found, is_end: bool) -> Found:
        if PlaceColumns(self._sample.table, found.value, is_end=is_end).holds_zones:
            self.zones += found.value
        return found


def _candidates(sample: Sample, free: Sequence[Column], is_end: bool) -> Iterator[Found]:
    own, other = (names.END, names.START) if is_end else (names.START, names.END)
    numeric = [column for column in free if len(column.values)]
    for latitude, longitude in own.coordinates:
        lat = [column.name for column in numeric if column.name in latitude]
        lon = [column.name for column in numeric if column.name in longitude]
        if lat and lon:
            yield Choice([lat[0], lon[0]], "A guess from the names: latitude, then longitude.")
    for column in free:
        kind = geometry_kind(sample.table.profiles[column.name].longest.text)
        if kind == "POINT" and column.name in own.anything:
            yield Choice([column.name], "A guess: it holds points in WKT.")
        elif kind and kind != "POINT":
            vertex = "last" if is_end else "first"
            yield Choice([column.name], f"A guess: the {vertex} point of each geometry in WKT.")
    if _zones(free, other):
        for name in _zones(free, own):
            yield Choice([name], "A guess from the name: it holds zones.")


def _zones(free: Sequence[Column], end: names.TripEnd) -> list[str]:
    """The finest first."""
    fitting = [
        column
        for column in free
        if (column.name in end.zone and column.distinct > 1)
        or (column.name in end.bare and column.distinct > _MANY_PLACES and _holds_codes(column))
    ]
    return [column.name for column in sorted(fitting, key=lambda column: -column.distinct)]


def _holds_codes(column: Column) -> bool:
    return column.is_whole or column.kind == "category"
