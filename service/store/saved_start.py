"""Putting a saved model in place of an empty one: all of it in one step, or nothing."""

import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import orjson

from ensemble.errors import StoreError
from ensemble.history.in_memory import InMemoryHistory, PendingHistoryEntry
from ensemble.host.settings import ServiceSettings
from ensemble.labels.share_sums import InMemorySums
from ensemble.log.entries import Entry
from ensemble.log.summary import Summary
from ensemble.model.engine import Engine
from ensemble.model.spec import ModelSpec
from ensemble.trips.values import code_key
from service.store import staging
from service.store.connection import ModelKeys
from service.store.label_log import Argument
from service.store.travellers import id_digest, sketch_of


@dataclass(frozen=True)
class SavedContents:
    log: Iterable[Entry]
    last: int
    edits_trimmed: int
    history: InMemoryHistory
    traveller_id: Callable[[str], str]
    """From the name that the log and the history have for a traveller."""
    pending: Iterable[tuple[Entry, PendingHistoryEntry | None]]
    marks: Iterable[tuple[str, tuple[str, int, str | None]]]
    sums: InMemorySums
    confidence: Sequence[int]
    summary: Summary
    engine: Engine | None
    """One that has learnt the log by the service's configuration, if that is at hand."""


@dataclass(frozen=True)
class SavedStart:
    name: str
    digest: str
    read: Callable[[], SavedContents]
    """Called only if the store is empty."""


async def start_from(
    keys: ModelKeys, saved: SavedStart, spec: ModelSpec, settings: ServiceSettings
) -> SavedContents | None:
    """Returns None if the model has begun as this very file before, and so goes on as it is."""
    contents = None
    if not (origin := await keys.run("origin")):
        contents = saved.read()
        origin = await _Import(keys, contents, spec, settings).run(saved.digest)
    if not origin:
        raise StoreError(f"the import of {saved.name} took over an hour, and was given up")
    if origin != saved.digest.encode():
        held = "has trips" if origin == b"other" else "began as another saved model"
        raise StoreError(
            f"cannot start from {saved.name}: the store's model {keys.model!r} already {held}; "
            "leave out --from to go on with that, or give a new --data-dir or --redis"
        )
    return contents


class _Import:
    def __init__(
        self, keys: ModelKeys, saved: SavedContents, spec: ModelSpec, settings: ServiceSettings
    ) -> None:
        self._keys, self._saved, self._travellers = keys, saved, spec.travellers
        self._window_ms = settings.window_ms
        self._pseudonyms: defaultdict[str, str] = defaultdict(lambda: secrets.token_hex(12))
        self._corrected: dict[int, int] = {}

    async def run(self, digest: str) -> bytes:
        saved, staged = self._saved, staging.Staging(self._keys)
        await staged.add_entries(self._entries())
        await staged.add_keys(self._writes())
        counts = saved.last, saved.edits_trimmed + staged.edits, saved.history.last_order
        return await staged.swap_in("start_from", digest, *counts, orjson.dumps(saved.summary))

    def _entries(self) -> Iterator[Entry]:
        for entry in self._saved.log:
            self._corrected[entry.details.get("corrects", 0)] = entry.position
            yield self._renamed(entry)

    def _renamed(self, entry: Entry) -> Entry:
        """The store knows a traveller by a random pseudonym alone."""
        if (traveller := entry.traveller) is None:
            return entry
        pseudonym = self._pseudonyms[traveller]
        if "traveller" in entry.trip:
            return replace(entry, trip={**entry.trip, "traveller": pseudonym})
        return replace(entry, details=entry.details | {"traveller": pseudonym})

    def _writes(self) -> Iterator[staging.Write]:
        saved, now_ms = self._saved, round(time.time() * 1000)
        for entry, for_history in saved.pending:
            entry = replace(self._renamed(entry), order=for_history.order if for_history else None)
            sketch = sketch_of(for_history.summary if for_history else None)
            yield from staging.pending_writes(entry, sketch, now_ms, self._window_ms)
        for trip_id, (mode, position, owner) in saved.marks:
            mark: dict[str, Argument | None] = {"mode": code_key(mode), "position": position}
            mark["corrected"] = self._corrected.get(position)
            mark["traveller"] = owner and self._pseudonyms[owner]
            yield staging.mark_write(trip_id, mark, self._window_ms)
        for table, cells in saved.sums.items():
            yield from staging.share_writes(table, cells, now_ms)
        yield from staging.confidence_writes(saved.confidence)
        keep_ms = max(round(self._travellers.keep_days * 86_400_000), 1)
        # Also those who have no history, since an erasure finds their trips by these keys.
        known = {each: self._pseudonyms[each] for each in saved.history}
        for traveller, pseudonym in {**known, **self._pseudonyms}.items():
            digest = id_digest(saved.traveller_id(traveller))
            labelled = saved.history.labelled(traveller)[::-1][: self._travellers.max_trips]
            journeys = saved.history.journeys(traveller)
            yield from staging.traveller_writes(digest, pseudonym, labelled, journeys, keep_ms)
