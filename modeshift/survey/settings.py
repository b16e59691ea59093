"""What a configuration can say about a survey file: the `[survey]` table."""

import codecs
from typing import Annotated, Literal

from pydantic import BeforeValidator, field_validator

from ensemble.data.settings import Settings
from ensemble.data.values import name_key

Decimal = Literal[".", ","]
DateOrder = Literal["day-first", "month-first"]

_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|"}


def _as_columns(value: object) -> object:
    if not isinstance(value, str):
        return value
    return tuple(name.strip() for name in value.split(",") if name.strip())


Columns = Annotated[tuple[str, ...], BeforeValidator(_as_columns)]
"""A list of column names, or one string with commas between them."""


class SurveySettings(Settings):
    """The roles of the columns, and answers to what the file itself leaves open."""

    target: str | None = None
    traveller: Columns = ()
    time: str | None = None
    start_place: Columns = ()
    end_place: Columns = ()
    ignore: Columns = ()
    order_by: Columns = ()

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Decimal | None = None
    date_order: DateOrder | None = None

    @field_validator("start_place", "end_place")
    @classmethod
    def _one_place(cls, columns: tuple[str, ...]) -> tuple[str, ...]:
        if len(columns) > 2 or len(set(map(name_key, columns))) < len(columns):
            raise ValueError("give two columns as LAT,LON, or one column of zones or WKT")
        return columns

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        if encoding is None:
            return None
        try:
            "a".encode(encoding)
        except (LookupError, ValueError):
            raise ValueError(
                f"no text encoding is named {encoding!r}; try utf-8, utf-16 or cp1252"
            ) from None
        return codecs.lookup(encoding).name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator is None:
            return None
        separator = {**_SEPARATOR_NAMES, "space": " "}.get(separator.lower(), separator)
        if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
            raise ValueError("give one character, or comma, semicolon, tab, bar or space")
        return separator
