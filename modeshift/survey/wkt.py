"""The two ends of a geometry in well-known text (WKT), as GIS tools and trackintel write it."""

import re

_KIND = r"(?:SRID=\d+;\s*)?(POINT|MULTIPOINT|LINESTRING|MULTILINESTRING)\s*(?:ZM|Z|M)?\s*"
_OPENING = re.compile(rf"{_KIND}(?:\(|EMPTY)", re.IGNORECASE)
_GEOMETRY = re.compile(rf"{_KIND}\((.*)\)", re.IGNORECASE | re.DOTALL)


def geometry_kind(text: str) -> str | None:
    """Such as POINT, if the text begins like a point, some points or a line."""
    return opening[1].upper() if (opening := _OPENING.match(text)) else None


def end_of(text: str, *, last: bool) -> tuple[float, float] | None:
    """The latitude and longitude of the first or last vertex. WKT has the longitude first.

    >>> end_of("LINESTRING (8.5 47.3, 8.6 47.4)", last=True), end_of("POINT EMPTY", last=True)
    ((47.4, 8.6), None)
    """
    if (geometry := _GEOMETRY.fullmatch(text)) is None:
        return None
    kind, body = geometry.groups()
    if kind.upper() == "POINT" and "," in body:  # Decimal commas, which WKT does not have.
        return None
    vertex = body.rpartition(",")[2] if last else body.partition(",")[0]
    try:
        lon, lat, *_ = map(float, vertex.strip("() \t\n").split())
    except ValueError:
        return None
    return lat, lon
