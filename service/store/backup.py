"""Importing an export: every line is checked and staged, and then all is put in place at once."""

from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

import orjson

from ensemble.errors import StoreError
from ensemble.log.entries import Entry
from ensemble.log.stored import fault_of, read_entry
from ensemble.log.summary import ledger_of
from ensemble.trips.values import code_key
from service.store.backup_lines import Header
from service.store.backup_records import RECORDS, End, Mark, Restoring
from service.store.connection import FORMAT, REDIS_FAULTS, ModelKeys
from service.store.label_log import Argument, LabelLog
from service.store.removals import RemovalStore
from service.store.staging import Staging, Write

# A longer log is served by an interim model at first, which never answers its trips.
_SHORT_LOG = 3000


async def import_lines(
    keys: ModelKeys,
    lines: Iterable[bytes],
    window_ms: int,
    when_checked: Callable[[], Awaitable[None]],
) -> Header:
    """Put all of an export in place of a model that has no labels, or change nothing."""
    not_empty = StoreError(
        f"model {keys.model!r} already has labels; import into a new --data-dir or --model"
    )
    if (await LabelLog(keys).counts())["accepted"]:
        raise not_empty
    reader, staging = _Reader(lines), Staging(keys)
    header = reader.header
    try:
        await staging.add_entries(reader.entries())
        now_ms, _ = await keys.run("moment")
        await staging.add_keys(reader.writes(now_ms))
        await when_checked()
        outcome = await staging.swap_in("adopt", *_counts(header, reader.end, staging))
    finally:
        with suppress(*REDIS_FAULTS):  # What is left expires.
            await staging.discard()
    if outcome == b"expired":
        raise StoreError("the import took over an hour, and was given up")
    if outcome != b"adopted":
        raise not_empty
    if reader.end is None:
        await _mark_as_labelled(keys, header, window_ms)
    return header


def _counts(header: Header, end: End | None, staging: Staging) -> list[Argument]:
    """As `adopt.lua` takes them."""
    # Unless it counts as learnt, a long log passes for a backlog, and new labels are refused.
    learnt = header.last if header.last - header.first >= _SHORT_LOG else header.first - 1
    counters = end.counters if end else {}
    return [
        header.last,
        end.learnt if end else learnt,
        header.edits_before + staging.edits,
        max(staging.last_order, end.order if end else 0),
        orjson.dumps(header.summary) if header.summary else "",
        staging.last_removal,
        *(each for name, n in counters.items() for each in (name, str(n))),
    ]


class _Reader:
    def __init__(self, lines: Iterable[bytes]) -> None:
        self._lines = ((number, text) for number, text in enumerate(lines, 1) if text.strip())
        self.header = _read_header(next(self._lines, (1, b""))[1])
        self.end: End | None = None

    def entries(self) -> Iterator[Entry]:
        last = self.header.last
        for position in range(self.header.first, last + 1):
            number, text = next(self._lines, (0, b""))
            if not text:
                raise StoreError(
                    f"the export ends at entry {position - 1} of {last}; it was cut short"
                )
            with _at_line(number):
                entry = read_entry(orjson.loads(text))
                if entry.position != position:
                    raise ValueError(f"expected entry {position}, not {entry.position}")
            if self.header.taken_ms is None:
                entry.details.pop("counted", None)
            yield entry

    def writes(self, now_ms: int) -> Iterator[Write]:
        taken_ms, last = self.header.taken_ms, self.header.last
        for count, (number, text) in enumerate(self._lines):
            with _at_line(number):
                if taken_ms is None or self.end:
                    raise ValueError("the export should have ended before it")
                record = RECORDS.validate_json(text)
                if isinstance(record, Mark) and max(record.position, record.corrected or 0) > last:
                    raise ValueError("the mark is ahead of the log")
                if isinstance(record, End):
                    if record.records != count:
                        raise ValueError(f"expected {record.records} records, not {count}")
                    if record.learnt > last:
                        raise ValueError("the counts are ahead of the log")
                    self.end = record
                writes = list(record.writes(Restoring(taken_ms, now_ms)))
            yield from writes
        if taken_ms is not None and self.end is None:
            raise StoreError("the export lacks its last line; it was cut short")


@contextmanager
def _at_line(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise StoreError(f"line {number}: {fault_of(error)}") from None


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


async def _mark_as_labelled(keys: ModelKeys, header: Header, window_ms: int) -> None:
    """So that a trip which is sent again after the restore is still a duplicate."""
    going = await RemovalStore(keys).due()
    async for entries in LabelLog(keys).blocks(header.first - 1, header.last):
        marks: list[Argument] = []
        for entry in entries:
            if entry.trip_id and not going.takes(entry):
                position = entry.position if entry.holds_trip else ""
                marks += entry.trip_id, code_key(entry.mode), position, entry.traveller or ""
        await keys.run("mark", window_ms, *marks)
