"""The columns that say where trips start or end: checked, and read as places."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from ensemble.errors import SurveyError
from ensemble.trips.places import objection_to_point
from ensemble.trips.values import code_key
from modeshift.survey.cells import Shape
from modeshift.survey.column_types import AS_CODES, ColumnType
from modeshift.survey.findings import Findings
from modeshift.survey.table import Table
from modeshift.survey.wkt import end_of, geometry_kind
from modeshift.wording import counted

Place = dict[str, float | str]

_LONGEST_ZONE = 200
_LATITUDE = re.compile(r"(?<![a-z])lat(?![a-z])|latitude|lat$", re.IGNORECASE)
_LONGITUDE = re.compile(r"(?<![a-z])(lon|lng)(?![a-z])|longitude|(lon|lng|long)$", re.IGNORECASE)
# Two decimals, GeoJSON, another kind of WKT, or WKB in hexadecimal.
_OTHER_GEOMETRY = re.compile(
    r"[(\[]?-?\d+[.,]\d+[,; ]+-?\d+[.,]\d+[)\]]?$|\{.*coordinates"
    r"|(SRID=\d+;)?((MULTI)?POLYGON|GEOMETRYCOLLECTION)[ ZM]*\(|0[01][0-9A-F]{40,}$",
    re.IGNORECASE,
)


class PlaceColumns:
    """One end of the trips: latitude and longitude, a column of WKT, or a column of zones.

    Making one checks every row, and adds its doubts to the table's notes.
    """

    def __init__(self, table: Table, names: Sequence[str], *, is_end: bool) -> None:
        self._table = table
        self._is_end = is_end
        self._option = "--end-place" if is_end else "--start-place"
        self._names = names
        self._is_wkt = len(names) == 1 and bool(
            geometry_kind(table.profiles[names[0]].longest.text)
        )
        self.holds_zones = len(names) == 1 and not self._is_wkt
        if len(names) == 2:
            self._refuse_swapped_names()
            self.wanted = [(name, self._degrees_type(name)) for name in names]
        else:
            self.wanted = [(names[0], AS_CODES)]
        if self.holds_zones:
            self._check_zones()
        else:
            self._check_points()

    def read(self, columns: Sequence[pa.Array]) -> Iterator[Place | None]:
        """The places in some rows of the `wanted` columns."""
        for cells in _rows(columns):
            if self.holds_zones:
                yield None if cells[0] is None else {"zone": cells[0]}
            elif (point := self._point(cells)) is None or objection_to_point(*point):
                yield None
            else:
                yield {"lat": point[0], "lon": point[1]}

    def _point(self, cells: tuple[Any, ...]) -> tuple[float, float] | None:
        if None in cells:
            return None
        point = end_of(cells[0], last=self._is_end) if self._is_wkt else (cells[0], cells[1])
        return point if point and all(map(math.isfinite, point)) else None

    def _degrees_type(self, name: str) -> ColumnType:
        types, profile = self._table.types, self._table.profiles[name]
        if profile.counts and types.kind(name, for_sorting=True) != "number":
            raise SurveyError(
                f"{self._table.raw.place(name)}: its cells are not degrees; give "
                f"{self._option} two columns of numbers such as 51.5, or one of zones or WKT"
            )
        self._table.raw.note(*types.doubts(name, "number", declared=True))
        if profile.count({Shape.POINT, Shape.COMMA}):
            return types.decide(name, "number")
        # Degrees have no thousands, so 51,507 is not ambiguous.
        return ColumnType("number", "," if profile.counts[Shape.COMMA_OR_THOUSANDS] else ".")

    def _refuse_swapped_names(self) -> None:
        """Within 90 degrees of Greenwich, only the names can show it."""
        first, second = self._names
        if _LONGITUDE.search(first) and _LATITUDE.search(second):
            raise SurveyError(
                f"{self._where()}: latitude and longitude seem to be swapped; "
                f"give {self._option} {second},{first}"
            )

    def _check_zones(self) -> None:
        (name,) = self._names
        profile = self._table.profiles[name]
        line, longest = profile.longest
        if _OTHER_GEOMETRY.match(longest):
            raise SurveyError(
                f"{self._where(line)}: this is a geometry, and no zone; give {self._option} two "
                "columns as LAT,LON, or one of points or lines in WKT, such as POINT (-0.12 51.5)"
            )
        is_degrees = _LATITUDE.search(name) or _LONGITUDE.search(name)
        if is_degrees and self._table.types.kind(name) == "number":
            raise SurveyError(
                f"{self._where()}: this is half of a point; give {self._option} as LAT,LON"
            )
        if not profile.counts:
            self._table.raw.note(f"{self._where()}: every cell is missing")
        for line, (zone,) in self._numbered_rows():
            key = code_key(zone or "")
            if len(key) > _LONGEST_ZONE or not key.isprintable():
                raise SurveyError(
                    f"{self._where(line)}: a zone is one line of at most {_LONGEST_ZONE} "
                    f"characters; correct it, or check {self._option}"
                )

    def _check_points(self) -> None:
        good = 0
        faults: Findings[str] = Findings()
        for line, cells in self._numbered_rows():
            if (point := self._point(cells)) is None:
                if cells.count(None) == len(cells) or str(cells[0]).upper().endswith("EMPTY"):
                    continue
                fault = "is not readable WKT" if self._is_wkt else "has only one coordinate"
            elif (objection := objection_to_point(*point)) is None:
                good += 1
                continue
            elif point[0] != point[1]:
                # Other rows may be just as wrong, and yet in range.
                order = "; WKT has the longitude first" * (self._is_wkt and "swapped" in objection)
                raise SurveyError(f"{self._where(line)}: the point {objection}{order}")
            elif point[0] == 0:
                fault = objection.partition(";")[0]
            else:
                fault = "has one code, out of range, for both coordinates"
            faults.record(fault, line)
        for fault, count in faults.counts.most_common():
            found = f"{self._where(faults.firsts[fault].line)}: the point {fault}"
            if not good:
                raise SurveyError(f"{found}, and no row has a usable one; check {self._option}")
            self._table.raw.note(f"{found}, so the place is missing ({counted(count, 'such row')})")

    def _numbered_rows(self) -> Iterator[tuple[int, tuple[Any, ...]]]:
        for lines, columns in self._table.batches(self.wanted):
            yield from zip(lines.tolist(), _rows(columns), strict=True)

    def _where(self, line: int | None = None) -> str:
        return self._table.raw.place(*self._names, line=line)


def _rows(columns: Sequence[pa.Array]) -> Iterator[tuple[Any, ...]]:
    return zip(*(column.to_pylist() for column in columns), strict=True)
