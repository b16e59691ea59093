"""Which columns say where a trip starts and ends."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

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


@dataclass
class Places:
    start: Found
    end: Found
    zones: list[str] = field(default_factory=list)
    unusable: dict[str, str] = field(default_factory=dict)
    """Columns of points that the reader would refuse, each with its message."""

    @property
    def columns(self) -> set[str]:
        return {*self.start.value, *self.end.value}


def guess_places(sample: Sample, given: SurveySettings, free: Sequence[Column]) -> Places:
    """Points come before zones. What is given is checked and kept."""
    zones: list[str] = []
    unusable: dict[str, str] = {}

    def checked(found: Found, is_end: bool) -> Found:
        if PlaceColumns(sample.table, found.value, is_end=is_end).holds_zones:
            zones.extend(found.value)
        return found

    def choose(written: Sequence[str], option: str, is_end: bool) -> Found:
        if written:
            columns = [sample.header.find(name, option) for name in written]
            return checked(Choice(columns, GIVEN), is_end)
        for found in _candidates(sample, free, is_end):
            try:
                return checked(found, is_end)
            except SurveyError as error:
                unusable.update(dict.fromkeys(found.value, str(error)))
        return Choice([], f"No column seems to say where a trip {'ends' if is_end else 'starts'}.")

    start = choose(given.start_place, "--start-place", is_end=False)
    return Places(start, choose(given.end_place, "--end-place", is_end=True), zones, unusable)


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
