"""Telling a frame from a file, without importing any library of frames."""

import sys
from typing import Any

Frame = Any
"""A pandas or Polars frame. Neither library is imported to name its type."""


def is_frame(thing: object) -> bool:
    """Whether this is a pandas or Polars frame, lazy or not, or an Arrow table."""
    return (
        is_a(thing, "pandas", "DataFrame")
        or is_a(thing, "polars", "DataFrame")
        or is_a(thing, "polars", "LazyFrame")
        or is_a(thing, "pyarrow", "Table")
    )


def is_a(thing: object, library: str, kind: str) -> bool:
    """No one holds a frame of a library that has not been imported."""
    return isinstance(thing, getattr(sys.modules.get(library), kind, ()))
