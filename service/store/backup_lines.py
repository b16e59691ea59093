"""The header of an export, and the lines of its log."""

from typing import Literal

import orjson
from pydantic import BaseModel, ConfigDict, Field

from ensemble.log.entries import Entry
from ensemble.log.stored import as_plain
from ensemble.log.summary import Summary


class Plain(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class Header(Plain):
    modeshift: Literal["label-log"]
    first: int = Field(ge=1)
    last: int = Field(ge=0)
    edits_before: int = Field(default=0, ge=0)
    taken_ms: int | None = Field(default=None, ge=0, lt=2**53)
    """Only a whole export has it."""
    summary: Summary | None


def as_line(entry: Entry, *, whole: bool) -> bytes:
    line = as_plain(entry)
    # The log alone holds no mode shares, so a retraction must not count the trip out of them.
    if not whole and "counted" in entry.details:
        details = {name: value for name, value in line.pop("details").items() if name != "counted"}
        line |= {"details": details} if details else {}
    return orjson.dumps(line, option=orjson.OPT_APPEND_NEWLINE)
