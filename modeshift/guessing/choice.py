"""A setting and the reason for it."""

from typing import Generic, NamedTuple, TypeVar

Setting = TypeVar("Setting")

GIVEN = "As given on the command line."


class Choice(NamedTuple, Generic[Setting]):
    value: Setting
    reason: str
