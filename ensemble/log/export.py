"""A model as JSON Lines: a header, an entry a line, and then its records.

It is the whole of an export, and most of a saved model.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

import orjson
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from ensemble.errors import StoreError
from ensemble.log.entries import Entry
from ensemble.log.records import (
    HEX,
    Count,
    EndRecord,
    MarkRecord,
    PendingRecord,
    Record,
    TravellerRecord,
)
from ensemble.log.stored import Order, as_plain, fault_of, read_entry
from ensemble.log.summary import Summary, ledger_of

FORMAT = 3
"""That of stores, exports and saved models."""

_FINITE = ConfigDict(allow_inf_nan=False)
_RECORDS: TypeAdapter[Record] = TypeAdapter(
    Annotated[Record, Field(discriminator="record")], config=_FINITE
)
_Lines = Iterator[tuple[int, bytes]]


class Header(BaseModel):
    model_config = _FINITE

    modeshift: Literal["label-log"]
    first: Order
    last: Count
    edits_before: Count = 0
    taken_ms: Count | None = None
    """Only a whole export has it."""
    summary: Summary | None


class Export(NamedTuple):
    header: Header
    entries: Iterator[Entry]
    records: Iterator[Record]
    """They can only be read after the entries."""

    def lines(self) -> Iterator[bytes]:
        yield as_line({"modeshift": "label-log", "format": FORMAT, **dict(self.header)})
        yield from map(as_line, map(as_plain, self.entries))
        for count, each in enumerate(self.records):
            yield as_line(replace(each, records=count) if isinstance(each, EndRecord) else each)


def as_line(plain: object) -> bytes:
    return orjson.dumps(plain, option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY)


def read_export(lines: Iterable[bytes], *, has_ids: bool = False) -> Export:
    """Each line is checked as it is reached. With `has_ids`, travellers need no pseudonyms."""
    numbered = ((number, text) for number, text in enumerate(lines, 1) if text.strip())
    header = _read_header(next(numbered, (1, b""))[1])
    return Export(header, _entries(numbered, header), _records(numbered, header, has_ids))


def _read_header(line: bytes) -> Header:
    try:
        plain = orjson.loads(line)
        if (
            isinstance(plain, dict)
            and plain.get("modeshift")
            and plain.get("format") not in range(1, FORMAT + 1)
        ):
            raise StoreError(f"the export has format {plain.get('format')}; upgrade modeshift")
        header = Header.model_validate(plain)
    except ValueError:
        raise StoreError("line 1 is not the header that `modeshift export` writes") from None
    if header.first > header.last + 1:
        raise StoreError("line 1: the log ends before it begins")
    if header.summary and ledger_of(header.summary).position > header.last:
        raise StoreError("line 1: the counts are ahead of the log")
    return header


def _entries(lines: _Lines, header: Header) -> Iterator[Entry]:
    for position in range(header.first, header.last + 1):
        number, text = next(lines, (0, b""))
        if not text:
            raise StoreError(
                f"the export ends at entry {position - 1} of {header.last}; it was cut short"
            )
        with _at_line(number):
            entry = read_entry(orjson.loads(text))
            if entry.position != position:
                raise ValueError(f"expected entry {position}, not {entry.position}")
        if header.taken_ms is None:
            entry.details.pop("counted", None)
        yield entry


def _records(lines: _Lines, header: Header, has_ids: bool) -> Iterator[Record]:
    has_ended = header.taken_ms is None
    for count, (number, text) in enumerate(lines):
        with _at_line(number):
            if has_ended:
                raise ValueError("the export should have ended before it")
            record = _RECORDS.validate_json(text)
            traveller = _check(record, count, header.last)
            if traveller and not (has_ids or HEX.fullmatch(traveller)):
                raise ValueError("a traveller's pseudonym must be hexadecimal")
        has_ended = isinstance(record, EndRecord)
        yield record
    if not has_ended:
        raise StoreError("the export lacks its last line; it was cut short")


def _check(record: Record, count: int, last: int) -> str | None:
    """Returns its traveller. `count` records have come before it."""
    match record:
        case PendingRecord():
            if record.order and not record.sketch:
                raise ValueError("a traveller's trip needs a sketch")
            return record.entry().traveller
        case MarkRecord():
            if max(record.position, record.corrected or 0) > last:
                raise ValueError("the mark is ahead of the log")
            return record.traveller
        case TravellerRecord():
            if len({order for order, _, _ in record.history}) < len(record.history):
                raise ValueError("history: two trips have the same order")
            return record.pseudonym
        case EndRecord():
            if record.records != count:
                raise ValueError(f"expected {record.records} records, not {count}")
            if record.learnt > last:
                raise ValueError("the counts are ahead of the log")
    return None


@contextmanager
def _at_line(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise StoreError(f"line {number}: {fault_of(error)}") from None
