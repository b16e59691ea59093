"""What a configuration can say about a survey file: the `[survey]` table."""

import codecs
import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    field_serializer,
    field_validator,
    model_validator,
)

from ensemble.trips.settings import Code, Settings
from ensemble.trips.values import name_key
from modeshift.survey.frames import is_frame

Decimal = Literal[".", ","]
DateOrder = Literal["day-first", "month-first"]

_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|"}


def as_columns(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return tuple(name.strip() for name in value.split(",") if name.strip())


Columns = Annotated[tuple[str, ...], BeforeValidator(as_columns)]
"""A list of column names, or one string with commas between them."""


def _known_encoding(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise ValueError(
            f"no text encoding is named {encoding!r}; try utf-8, utf-16 or cp1252"
        ) from None
    return codecs.lookup(encoding).name


def _one_character(separator: str | None) -> str | None:
    if separator is None:
        return None
    separator = {**_SEPARATOR_NAMES, "space": " "}.get(separator.lower(), separator)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        raise ValueError("give one character, or comma, semicolon, tab, bar or space")
    return separator


Encoding = Annotated[str | None, AfterValidator(_known_encoding)]
Separator = Annotated[str | None, AfterValidator(_one_character)]


class JoinSettings(Settings):
    """A person or household table: one `[[survey.join]]`."""

    file: Any
    """A path or, from Python, a frame."""
    keys: Columns = ()
    """Each is a name, or `OURS=THEIRS`. By default, the id columns that are shared."""
    sheet: str | None = None
    encoding: Encoding = None
    separator: Separator = None

    @field_validator("file")
    @classmethod
    def _path_or_frame(cls, file: object) -> object:
        if isinstance(file, str | os.PathLike):
            return os.fspath(file)
        if not is_frame(file):
            raise ValueError("give a file's path, or a pandas or Polars frame")
        return file

    @field_serializer("file", when_used="json")
    def _as_text(self, file: object) -> str:
        return file if isinstance(file, str) else "(a frame)"


class SurveySettings(Settings):
    """The roles of the columns, and answers to what the file itself leaves open."""

    target: str | None = None
    traveller: Columns = ()
    time: str | None = None
    start_place: Columns = ()
    end_place: Columns = ()
    ignore: Columns = ()
    order_by: Columns = ()
    weight: str | None = None
    available: str | dict[Code, str] | None = None
    """Each mode's column of flags, or a long file's one column."""

    join: tuple[JoinSettings, ...] = ()
    long: Columns = ()
    """The column or columns that name a case, and then the alternative's."""

    sheet: str | None = None
    encoding: Encoding = None
    separator: Separator = None
    decimal: Decimal | None = None
    date_order: DateOrder | None = None

    @field_validator("start_place", "end_place")
    @classmethod
    def _one_place(cls, columns: tuple[str, ...]) -> tuple[str, ...]:
        if len(columns) > 2 or len(set(map(name_key, columns))) < len(columns):
            raise ValueError("give two columns as LAT,LON, or one column of zones or WKT")
        return columns

    @field_validator("long")
    @classmethod
    def _case_and_alternative(cls, columns: tuple[str, ...]) -> tuple[str, ...]:
        if len(columns) == 1 or len(set(map(name_key, columns))) < len(columns):
            raise ValueError("give two different columns, as CASE,ALTERNATIVE")
        return columns

    @field_validator("join", mode="before")
    @classmethod
    def _as_tables(cls, given: object) -> object:
        tables = given if isinstance(given, list | tuple) else [given]
        return [its if isinstance(its, Mapping | JoinSettings) else {"file": its} for its in tables]

    @field_validator("available", mode="before")
    @classmethod
    def _by_mode(cls, given: object) -> object:
        if not isinstance(given, str) or "=" not in given:
            return given
        pairs = [part.partition("=") for part in given.split(",") if part.strip()]
        if not all(mode.strip() and column.strip() for mode, _, column in pairs):
            raise ValueError("give MODE=COLUMN for each mode, with commas between them")
        return {mode: column.strip() for mode, _, column in pairs}

    @model_validator(mode="after")
    def _available_fits_the_layout(self) -> Self:
        if self.available and isinstance(self.available, str) != bool(self.long):
            raise ValueError("`available` is one column with `long`, and else MODE=COLUMN for each")
        return self

    def trip_columns(self) -> list[str]:
        """The named columns of which a trip has one value."""
        named = *self.traveller, self.time, self.weight, *self.start_place, *self.end_place
        return [*filter(None, named), *self.order_by]
