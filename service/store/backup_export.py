"""Writing a model as JSON Lines: a header, an entry a line, and then the rest of its keys."""

from collections import defaultdict
from collections.abc import AsyncIterator, Iterator
from contextlib import closing
from typing import Any

import orjson

from ensemble.errors import StoreError
from ensemble.labels.share_sums import Cell, Changes, InMemorySums, Table
from ensemble.log.entries import Entry
from ensemble.log.export import FORMAT, as_line
from ensemble.log.records import COUNTERS
from ensemble.log.removals import Touched
from ensemble.scores.first_entries import FirstEntries
from service.store.backup_copy import Copy, Overtaken
from service.store.connection import ModelKeys

_ATTEMPTS = 10


async def export_lines(keys: ModelKeys, *, whole: bool) -> AsyncIterator[bytes]:
    """The model as of one moment. The service may keep running.

    Erased travellers are left out, also if the rebuild that removes them is still to come.
    """
    for _ in range(_ATTEMPTS):
        with closing(Copy(keys, whole=whole)) as copy:
            try:
                await copy.take()
            except Overtaken:
                continue
            for line in _Export(copy).lines(keys.model, whole=whole):
                yield line
            return
    raise StoreError(
        f"the log was trimmed or rebuilt during each of {_ATTEMPTS} readings; export it again"
    )


class _Export:
    """Leaves out the erased travellers, as the rebuild that is due will."""

    def __init__(self, copy: Copy) -> None:
        self._copy, self._erased = copy, copy.due.travellers
        # It sees their entries alone, since a retraction is carried out after the import.
        self._touched = Touched(copy.due, FirstEntries(), copy.first)

    def lines(self, model: str, *, whole: bool) -> Iterator[bytes]:
        copy = self._copy
        header: dict[str, Any] = {"modeshift": "label-log", "format": FORMAT, "model": model}
        trimmed_edits = max(copy.moment.count("edits") - copy.edits, 0) if copy.first > 1 else 0
        header |= {"first": copy.first, "last": copy.last, "edits_before": trimmed_edits}
        if whole:
            header["taken_ms"] = copy.moment.time_ms
        yield as_line({**header, "summary": None if self._erased else copy.summary})
        for position, traveller, line in copy.entries():
            if traveller in self._erased:
                self._touched.see([Entry(**orjson.loads(line))])
                yield as_line({"position": position, "kind": "removed"})
            else:
                yield line
        if whole:
            records = 0
            for kind, plain in self._records():
                records += 1
                yield as_line({"record": kind, **plain})
            yield as_line({"record": "end", "records": records, **self._totals()})

    def _records(self) -> Iterator[tuple[str, dict[str, Any]]]:
        copy, changes = self._copy, self._touched.share_changes()
        for plain in copy.all("pending"):
            if plain["trip"].get("traveller") in self._erased:
                entry = Entry(0, ballot=plain["ballot"], details=plain["details"])
                entry.count_prediction(changes, -1)
            else:
                yield "pending", plain
        for plain in copy.all("mark"):
            at = plain["position"]
            is_erased = at in self._touched.going or plain.get("traveller") in self._erased
            if at not in copy.due.positions and not is_erased:
                yield "mark", plain
        for plain in copy.all("traveller"):
            if plain["pseudonym"] not in self._erased:
                yield "traveller", plain | copy.get(f"history:{plain['pseudonym']}")
        yield from (("shares", plain) for plain in self._shares(changes))

    def _shares(self, changes: Changes) -> Iterator[dict[str, Any]]:
        by_table: defaultdict[Table, Changes] = defaultdict(Changes)
        for row, terms in changes.items():
            by_table[row.table][row] = terms
        for name, changed_ms in self._copy.tables.items():
            table, stored = Table(*name.split(":", 1)), self._copy.get(f"shares:{name}")
            sums = InMemorySums({table: {Cell(*row[:3]): row[3] for row in stored.get("sums", ())}})
            sums.add(by_table[table])
            if rows := [[*cell, amount] for cell, amount in sums.get(table, {}).items()]:
                yield {"day": table.day, "by": table.by, "changed_ms": changed_ms, "sums": rows}

    def _totals(self) -> dict[str, Any]:
        copy, count = self._copy, self._copy.moment.count
        counters = {name: n for name, n in copy.moment.counts.items() if COUNTERS.match(name)}
        if removed := self._touched.labels:
            counters["removed"] = count("removed") + removed
        totals = {"learnt": count("learnt"), "order": count("order"), "counters": counters}
        return totals | {"confidence": copy.confidence, "origin": copy.origin}
