"""Opening a saved model, which may be a stranger's."""

import os
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import file_digest
from io import BufferedReader
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

import orjson
from pydantic import BaseModel, ValidationError

from ensemble.errors import ConfigError, ModeshiftError, StoreError
from ensemble.log.entries import Entry
from ensemble.log.export import FORMAT, Export, read_export
from ensemble.log.records import Count, Record
from ensemble.log.replay import at_start
from ensemble.log.stored import fault_of
from ensemble.log.summary import ledger_of, write_summary
from modeshift.in_process.saving import cache, format_1
from modeshift.in_process.saving.configuration import from_document
from modeshift.in_process.saving.exporting import fill
from modeshift.in_process.state import ModelState

HEADER, EXPORT = "model.json", "export.jsonl"

_MOST_EXPANSION, _ALWAYS_ALLOWED_BYTES = 50, 8 << 20
# What zipfile raises for damage, which includes a seek before the file's start.
_DAMAGE = BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError


class Header(BaseModel):
    format: int
    configuration: dict[str, dict[str, Any]]
    had_joins: bool
    last_number: Count


def expands_too_far(archive: ZipFile, size: int) -> bool:
    """zipfile gives no more of a part than its declared size."""
    expanded = sum(part.file_size for part in archive.infolist())
    return expanded > _ALWAYS_ALLOWED_BYTES + _MOST_EXPANSION * size


@contextmanager
def open_saved(path: str | os.PathLike[str]) -> Iterator["SavedModel"]:
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise ModeshiftError(f"cannot read the model {path}: {error.strerror}") from None
    with file:
        yield SavedModel(str(path), file)


class SavedModel:
    """An open file. Its header and its configuration have been checked, and the rest not yet."""

    def __init__(self, name: str, file: Any) -> None:
        self.name = name
        with self._reading("its table of contents"):
            if file.read(4) != b"PK\x03\x04":
                raise self._not_a_model()
            file.seek(0)
            self.digest = file_digest(file, "sha256").hexdigest()
            size, self._archive = file.tell(), ZipFile(file)
        if HEADER not in self._archive.namelist():
            raise self._not_a_model()
        methods = {part.compress_type for part in self._archive.infolist()}
        if expands_too_far(self._archive, size) or methods - {ZIP_STORED, ZIP_DEFLATED}:
            raise ModeshiftError(f"{name} is compressed as no saved model is, and was not unpacked")
        with self._reading(HEADER):
            self._plain = self._plain_header()
            self.header = Header.model_validate(self._plain)
        log = self.export().header
        if log.summary is None or ledger_of(log.summary).position != log.last:
            raise self._damaged("the summary", "its counts do not agree with the log")
        if log.edits_before >= log.first:
            raise self._damaged("the log", "its counts do not agree")
        self.summary = log.summary
        try:
            self.config = from_document(self.header.configuration)
        except ConfigError as error:
            raise ConfigError(f"{name}: {error}") from None

    def snapshot(self) -> ModelState | None:
        return cache.recall(self.digest)

    def load(self) -> ModelState:
        return self.snapshot() or self.relearn()

    def relearn(self) -> ModelState:
        export = self.export()
        state = ModelState(self.config, export.header.first - 1, export.header.edits_before)
        fill(state, export)
        state.trips.last_number = self.header.last_number
        self._learn_log(state)
        cache.keep(self.digest, state)
        return state

    def export(self) -> Export:
        with self._reading("its contents"):
            header, entries, records = read_export(self._export_lines(), has_ids=True)
            if header.taken_ms is None:
                raise ValueError("it holds a log alone")
        return Export(header, self._entries(entries), self._records(records))

    def _entries(self, entries: Iterator[Entry]) -> Iterator[Entry]:
        with self._reading("the log"):
            for entry in entries:
                if entry.kind in ("retraction", "erasure"):
                    raise ValueError(f"kind: a {entry.kind} is carried out before a model is saved")
                yield entry

    def _records(self, records: Iterator[Record]) -> Iterator[Record]:
        with self._reading("the records"):
            yield from records

    def _export_lines(self) -> Iterator[bytes]:
        if self.header.format == FORMAT:
            yield from self._lines(EXPORT)
            return
        try:
            yield from format_1.export_lines(self._plain, self._lines)
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"a field is missing or of the wrong type: {error}") from None

    def _lines(self, name: str) -> Iterator[bytes]:
        if name not in self._archive.namelist():
            raise self._damaged(name, "it is missing")
        with self._archive.open(name) as part:
            yield from BufferedReader(part)  # type: ignore[type-var]

    def _plain_header(self) -> dict[str, Any]:
        plain = orjson.loads(self._archive.read(HEADER))
        if not isinstance(plain, dict) or plain.get("modeshift") != "model":
            raise self._not_a_model()
        if plain.get("format") not in range(1, FORMAT + 1):
            raise ModeshiftError(
                f"{self.name} has format {str(plain.get('format'))[:20]}, and this version reads "
                f"up to {FORMAT}; upgrade modeshift"
            )
        return plain

    def _learn_log(self, state: ModelState) -> None:
        engine, log, summary = state.engine, state.log, self.summary
        at_start(engine, log, summary["schema"])
        state.learn_log()
        # The log does not hold all that the ledger does, such as the events of rebuilds.
        stored = ledger_of(summary)
        if write_summary(engine.schema, stored) != write_summary(engine.schema, engine.ledger):
            engine.adopt_ledger(stored)
        if log.trimmed:
            engine.ledger.record("rebuild", cause="a saved model was opened", exact=False)
            warnings.warn(
                f"{self.name} lacks the log's first {log.trimmed:,} entries, so this model has "
                "learnt only the rest, and may answer differently from the one that was saved",
                stacklevel=5,
            )

    @contextmanager
    def _reading(self, place: str) -> Iterator[None]:
        try:
            yield
        except ValidationError as error:
            raise self._damaged(place, fault_of(error)) from None
        except (StoreError, *_DAMAGE) as error:
            raise self._damaged(place, str(error)[:200]) from None

    def _damaged(self, place: str, cause: str) -> ModeshiftError:
        return ModeshiftError(f"{self.name} is damaged or cut short ({place}: {cause})")

    def _not_a_model(self) -> ModeshiftError:
        return ModeshiftError(
            f"{self.name} is not a saved model; `evaluate --save` and `Ensemble.save` write those"
        )
