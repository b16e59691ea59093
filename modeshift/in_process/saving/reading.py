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
from pydantic import ValidationError

from ensemble.errors import ConfigError, ModeshiftError
from ensemble.log.replay import at_start
from ensemble.log.stored import fault_of
from ensemble.log.summary import ledger_of, write_summary
from modeshift.in_process.saving import cache
from modeshift.in_process.saving.configuration import from_document
from modeshift.in_process.saving.records import PARTS, Header
from modeshift.in_process.state import ModelState

FORMAT = 3
"""The stores' format. The files of stores' format 2 were numbered 1."""
HEADER = "model.json"

_MOST_EXPANSION, _ALWAYS_ALLOWED_BYTES = 50, 8 << 20
# What zipfile raises for damage, which includes a seek before the file's start.
_DAMAGE = BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError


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
            self.header = self._header()
        try:
            self.config = from_document(self.header.configuration)
        except ConfigError as error:
            raise ConfigError(f"{name}: {error}") from None

    def snapshot(self) -> ModelState | None:
        return cache.recall(self.digest)

    def load(self) -> ModelState:
        return self.snapshot() or self.relearn()

    def relearn(self) -> ModelState:
        state = self.contents()
        self._learn_log(state)
        cache.keep(self.digest, state)
        return state

    def contents(self) -> ModelState:
        """All but the engine, which has learnt nothing yet."""
        header = self.header
        state = ModelState(self.config, header.trimmed, header.edits_trimmed)
        for name, (_, read) in PARTS.items():
            if name not in self._archive.namelist():
                raise self._damaged(name, "it is missing")
            with self._reading(name), self._archive.open(name) as part:
                for number, line in enumerate(BufferedReader(part), 1):  # type: ignore[type-var]
                    with self._reading(f"{name}, line {number}"):
                        read(line, state)
        if state.log.last != header.position:
            raise self._damaged("the log", f"it ends at {state.log.last} of {header.position}")
        state.history.last_order, state.trips.last_number = header.last_order, header.last_number
        state.confidence.latest.extend(header.confidence)
        return state

    def _header(self) -> Header:
        text = self._archive.read(HEADER)
        plain = orjson.loads(text)
        if not isinstance(plain, dict) or plain.get("modeshift") != "model":
            raise self._not_a_model()
        if plain.get("format") not in range(1, FORMAT + 1):
            raise ModeshiftError(
                f"{self.name} has format {str(plain.get('format'))[:20]}, and this version reads "
                f"up to {FORMAT}; upgrade modeshift"
            )
        header = Header.model_validate_json(text)
        is_in_order = header.edits_trimmed <= header.trimmed <= header.position
        if not is_in_order or ledger_of(header.summary).position != header.position:
            raise ValueError("its counts do not agree")
        return header

    def _learn_log(self, state: ModelState) -> None:
        engine, log, summary = state.engine, state.log, self.header.summary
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
        except _DAMAGE as error:
            raise self._damaged(place, str(error)[:200]) from None

    def _damaged(self, place: str, cause: str) -> ModeshiftError:
        return ModeshiftError(f"{self.name} is damaged or cut short ({place}: {cause})")

    def _not_a_model(self) -> ModeshiftError:
        return ModeshiftError(
            f"{self.name} is not a saved model; `evaluate --save` and `Ensemble.save` write those"
        )
