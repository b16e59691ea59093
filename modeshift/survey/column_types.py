"""Decides how to read each column, from its own cells and then from the rest of the file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from ensemble.errors import SurveyError
from ensemble.trips.amounts import is_currency
from ensemble.trips.numeric_times import Count, names_a_day, names_a_moment, names_a_time
from ensemble.trips.values import Kind, name_key
from modeshift.survey.cells import Shape, with_mark
from modeshift.survey.findings import Example
from modeshift.survey.profile import Profile
from modeshift.survey.raw import RawTable
from modeshift.survey.settings import DateOrder, Decimal, SurveySettings
from modeshift.wording import counted, quoted

_FRACTIONS = {Shape.POINT, Shape.COMMA, Shape.POINT_OR_THOUSANDS, Shape.COMMA_OR_THOUSANDS}
_NUMERALS = {Shape.NUMBER, Shape.CODE, Shape.TOO_LARGE, *_FRACTIONS}
_SHAPES: dict[Kind, set[Shape]] = {
    "number": {Shape.FLAG, *_NUMERALS},
    "clock": {Shape.CLOCK},
    "date": {Shape.DATE, Shape.DAY_FIRST, Shape.MONTH_FIRST, Shape.EITHER_FIRST},
}
_NOUNS = {"number": "a number", "clock": "a clock time", "date": "a date"}
_WITH_UNIT = re.compile(r"-?[0-9][0-9.,]* (\D{1,10})")
_KIND_OF_COUNT: dict[Count, Kind] = {"epoch": "date", "serial": "date", "fraction": "clock"}
_MARKS = (Shape.POINT, Shape.COMMA)
_ORDERS = (Shape.DAY_FIRST, Shape.MONTH_FIRST)


@dataclass(frozen=True)
class ColumnType:
    kind: Kind
    decimal: Decimal = "."
    date_order: DateOrder = "day-first"
    count: Count | None = None
    """How its numbers count time, if they do."""
    has_hours: bool = True


AS_CODES = ColumnType("category")


class ColumnTypes:
    """Types are decided on demand, so that a column nobody uses cannot stop a run."""

    def __init__(
        self,
        raw: RawTable,
        profiles: Mapping[str, Profile],
        settings: SurveySettings,
        declared: Mapping[str, Kind] | None = None,
    ) -> None:
        self._declared = declared or {}
        self._raw = raw
        self._profiles = profiles
        self._settings = settings

    def kind(self, name: str, *, for_sorting: bool = False) -> Kind:
        """The kind of half the cells or more. Codes such as 07 are numbers only for sorting."""
        profile = self._profiles[name]
        counts = profile.counts
        if len(profile.units) > 1:
            return "category"
        if count := self._count(name, for_sorting=for_sorting):
            # A time since 1970 has no zone. It orders trips, and gives them no local time.
            return "number" if for_sorting and count == "epoch" else _KIND_OF_COUNT[count]
        if counts[Shape.CODE] and not profile.count(_FRACTIONS) and not for_sorting:
            return "category"
        if counts[Shape.TEXT] and counts[Shape.FLAG] > profile.count(_NUMERALS):
            return "category"  # yes, no, sometimes
        for kind, shapes in _SHAPES.items():
            if 2 * profile.count(shapes) >= counts.total():
                return kind
        return "category"

    def decide(self, name: str, kind: Kind) -> ColumnType:
        """How to read a column as this kind. What stays ambiguous is an error."""
        profile = self._profiles[name]
        if kind == "category":
            return ColumnType(kind)
        if profile.times and (count := self._count_as(name, kind)):
            order = self._date_order(name) if kind == "date" else "day-first"
            has_hours = count == "epoch" or profile.times.has_fractions
            return ColumnType(kind, profile.times.decimal, order, count, has_hours)
        if profile.counts and not profile.count(_SHAPES[kind]):
            raise SurveyError(
                f"{self._cell(name, set(Shape))} is not {_NOUNS[kind]}, nor is any other cell; "
                "correct the column's kind under [schema.features]"
            )
        if kind == "number":
            if mixture := self.mixed_units(name):
                raise SurveyError(f"{mixture}; convert them to one, or declare it a category")
            return ColumnType(kind, decimal=self._decimal(name))
        if kind == "date":
            return ColumnType(kind, date_order=self._date_order(name))
        return ColumnType(kind)

    def doubts(self, name: str, kind: Kind, *, declared: bool) -> list[str]:
        """What the user should know about reading a column as this kind."""
        profile = self._profiles[name]
        if not profile.counts:
            return [f"{self._raw.place(name)}: every cell is missing"]
        if kind == "category":
            return [] if declared else self._category_doubts(name)
        notes = []
        strays = set(Shape) - _SHAPES[kind]
        if profile.times and (how := self._count_as(name, kind)):
            strays -= _NUMERALS
            notes += [
                f"{self._raw.place(name, line=line)}: {note}"
                for line, note in profile.times.notes(how, as_seconds=kind == "number")
            ]
        if count := profile.count(strays):
            notes.append(
                f"{self._cell(name, strays)} is not {_NOUNS[kind]}, so is read as missing "
                f"({counted(count, 'such cell')}); correct it, list it in schema.missing, "
                "or declare the column a category"
            )
        if kind == "number" and (count := profile.counts[Shape.TOO_LARGE]):
            notes.append(
                f"{self._cell(name, {Shape.TOO_LARGE})} is too large, so is read as missing "
                f"({counted(count, 'such cell')})"
            )
        return notes

    def mixed_units(self, name: str) -> str | None:
        """Where a column first has a second unit or currency."""
        if len(units := self._profiles[name].units) < 2:
            return None
        (unit, first), (_, second), *_ = units.items()
        what = "currency sign" if is_currency(unit) else "unit"
        return (
            f"{self._raw.place(name, line=second.line)}: {quoted(second.text)} has another "
            f"{what} than {quoted(first.text)}"
        )

    def _count_as(self, name: str, kind: Kind) -> Count | None:
        count = self._count(name, for_sorting=True)
        if count == "epoch" and kind == "number":
            return None if self._declared.get(name_key(name)) == kind else count
        return count if count and _KIND_OF_COUNT[count] == kind else None

    def _count(self, name: str, *, for_sorting: bool) -> Count | None:
        """How a column's numbers count time. Their size must agree with its name or its role."""
        profile, key = self._profiles[name], name_key(name)
        if profile.times is None or profile.units or not (count := profile.times.usual()):
            return None
        written = profile.count(_SHAPES[_KIND_OF_COUNT[count]])
        if count == "epoch" and written > profile.count(_NUMERALS):
            return None  # Only spreadsheets mix their numbers with written dates.
        if self._declared.get(key) == _KIND_OF_COUNT[count]:
            return count
        if 2 * (profile.count(_NUMERALS) + written) < profile.counts.total():
            return None
        is_time = for_sorting and key == name_key(self._settings.time or "")
        if count == "epoch":
            return count if names_a_time(name) or is_time else None
        if count == "fraction":
            return count if names_a_moment(name) or is_time or written else None
        # Seconds after midnight are of the same size, but are whole.
        is_moment = (names_a_time(name) or is_time) and profile.times.is_like_moments
        return count if names_a_day(name) or is_moment or written else None

    def _category_doubts(self, name: str) -> list[str]:
        if mixture := self.mixed_units(name):
            return [f"{mixture}, so the column is read as categories; convert them to one"]
        profile = self._profiles[name]
        words = {Shape.TEXT, Shape.CODE, Shape.FLAG}
        # A model without a declared schema would take these for another kind, if they came first.
        misleading = set(Shape) - words - _NUMERALS
        if profile.count(misleading):
            return [
                f"{self._cell(name, misleading)} stands among other text, so the column is read "
                "as categories; declare its kind under [schema.features] to be sure of that"
            ]
        if profile.count(_NUMERALS - words) and not profile.counts[Shape.CODE]:
            return [
                f"{self._cell(name, words)} and other text outnumber the numbers, so the column "
                "is read as categories; if they mean no answer, list them in schema.missing"
            ]
        if profile.counts[Shape.TEXT] and _share_a_unit(profile.first(words), profile.longest):
            return [
                f"{self._cell(name, words)} has a unit, but no known one, so the column is read "
                "as categories; for numbers, take the unit out of its cells"
            ]
        return []

    def _decimal(self, name: str) -> Decimal:
        given = self._settings.decimal
        shape = Shape.POINT if given == "." else Shape.COMMA if given else None
        shape = self._settle(name, _MARKS, shape, "decimal mark", "--decimal")
        if shape is None:
            unsure = {Shape.COMMA_OR_THOUSANDS}
            # 1.234 is plain enough, unless the file has a continental look.
            if self._raw.separator == ";" or Shape.COMMA in self._shown_by_file:
                unsure.add(Shape.POINT_OR_THOUSANDS)
            if self._profiles[name].count(unsure):
                raise SurveyError(
                    f"{self._cell(name, unsure)} may have decimals or thousands; "
                    "name the decimal mark with --decimal . or --decimal ,"
                )
        return "," if shape is Shape.COMMA else "."

    def _date_order(self, name: str) -> DateOrder:
        given = self._settings.date_order
        shape = Shape.DAY_FIRST if given == "day-first" else Shape.MONTH_FIRST if given else None
        shape = self._settle(name, _ORDERS, shape, "date order", "--date-order")
        if shape is None and self._profiles[name].counts[Shape.EITHER_FIRST]:
            raise SurveyError(
                f"{self._cell(name, {Shape.EITHER_FIRST})} may have the day or the month first; "
                "set --date-order day-first or --date-order month-first"
            )
        return "month-first" if shape is Shape.MONTH_FIRST else "day-first"

    def _settle(
        self, name: str, rivals: tuple[Shape, Shape], given: Shape | None, what: str, option: str
    ) -> Shape | None:
        """Which of two conventions holds: by the option, the column, or the other columns."""
        profile = self._profiles[name]
        if given is None and not profile.count(rivals):
            shown = self._shown_by_file.intersection(rivals)
            return shown.pop() if len(shown) == 1 else None
        chosen = given or max(rivals, key=profile.counts.__getitem__)
        if profile.count(other := set(rivals) - {chosen}):
            advice = f"{option} gives; correct one" if given else "its column has; correct it"
            raise SurveyError(f"{self._cell(name, other)} has another {what} than {advice}")
        return chosen

    @cached_property
    def _shown_by_file(self) -> set[Shape]:
        return {
            shape
            for name, profile in self._profiles.items()
            for shape in profile.counts.keys() & _SHAPES.get(self.kind(name), set())
            | (profile.counts.keys() & _MARKS if self._count(name, for_sorting=False) else set())
        }

    def _cell(self, name: str, shapes: set[Shape]) -> str:
        line, text = self._profiles[name].first(shapes)
        return f"{self._raw.place(name, line=line)}: {quoted(with_mark(text))}"


def _share_a_unit(*cells: Example) -> bool:
    units = {match and match[1] for match in (_WITH_UNIT.fullmatch(c.text) for c in cells)}
    return len(units) == 1 and None not in units
