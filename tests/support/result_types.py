"""Holding results to their declared types."""

from functools import cache

from pydantic import ConfigDict, TypeAdapter


@cache
def _adapter(kind):
    # Inside a list, since a TypedDict takes its configuration only from what holds it.
    return TypeAdapter(list[kind], config=ConfigDict(strict=True, extra="forbid"))


def typed(kind, value):
    """Returns the value, or raises if a field is missing, undeclared or of another type."""
    _adapter(kind).validate_python([value])
    return value
