"""Saving a model: the whole file takes the old one's place, or nothing changes."""

import fcntl
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import file_digest
from pathlib import Path
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import orjson

from ensemble.errors import ConfigError, ModeshiftError
from ensemble.log.export import FORMAT, as_line
from modeshift.config.loading import Config
from modeshift.in_process.saving import cache
from modeshift.in_process.saving.configuration import as_document
from modeshift.in_process.saving.exporting import as_export
from modeshift.in_process.saving.reading import EXPORT, HEADER, expands_too_far
from modeshift.in_process.state import ModelState


def check_saving(path: str | os.PathLike[str], config: Config) -> None:
    """Refuse before a long run what could not be saved after it."""
    as_document(config)
    with _draft_of(path):
        pass


def save(path: str | os.PathLike[str], config: Config, state: ModelState) -> None:
    header = _header(config, state)
    with _draft_of(path) as (target, draft):
        try:
            if not _write(draft, header, state, ZIP_DEFLATED):
                _write(draft, header, state, ZIP_STORED)
        except orjson.JSONEncodeError as error:
            raise ModeshiftError(f"cannot save {path}: an id cannot be written ({error})") from None
        os.fsync(draft.fileno())
        digest = _digest(draft)
        with suppress(OSError), target.open("rb") as old:
            shutil.copymode(target, draft.name)
            cache.forget(_digest(old))
        Path(draft.name).replace(target)
    cache.keep(digest, state)
    if trimmed := state.log.trimmed:
        warnings.warn(
            f"{path} lacks the log's first {trimmed:,} entries, which were trimmed, so elsewhere "
            "it opens as a model that has learnt only the rest; raise log_retention to keep all",
            stacklevel=3,
        )


@contextmanager
def _draft_of(path: str | os.PathLike[str]) -> Iterator[tuple[Path, IO[bytes]]]:
    """One name for every draft, so that the next save clears up after one that was killed."""
    target = Path(os.path.realpath(Path(path).expanduser()))  # A link stays.
    if target.exists() and not target.is_file():
        raise ConfigError(f"cannot write {path}: it is not a plain file")
    draft = target.with_name(f".{target.name}.part")
    try:
        while True:
            with open(draft, "r+b", opener=_private) as file:
                fcntl.flock(file, fcntl.LOCK_EX)
                if not _is_at(file, draft):
                    continue  # Another process has finished with it meanwhile.
                try:
                    yield target, file
                finally:
                    if _is_at(file, draft):
                        draft.unlink()
                return
    except OSError as error:
        raise ConfigError(f"cannot write {path}: {error.strerror}") from None


def _private(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_CREAT | os.O_NOFOLLOW, 0o600)


def _is_at(file: IO[bytes], path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False


def _header(config: Config, state: ModelState) -> dict[str, Any]:
    return {
        "modeshift": "model",
        "format": FORMAT,
        "configuration": as_document(config),
        "had_joins": bool(config.survey.join),
        "last_number": state.trips.last_number,
    }


def _write(file: IO[bytes], header: object, state: ModelState, method: int) -> bool:
    """False if it compresses so well that it would be refused on opening."""
    file.seek(0)
    file.truncate()
    with ZipFile(file, "w", method, compresslevel=3) as archive:
        for name, lines in (HEADER, [as_line(header)]), (EXPORT, as_export(state).lines()):
            with archive.open(name, "w", force_zip64=True) as part:
                part.writelines(lines)
    file.flush()
    return not expands_too_far(archive, file.tell())


def _digest(file: Any) -> str:
    file.seek(0)
    return file_digest(file, "sha256").hexdigest()
