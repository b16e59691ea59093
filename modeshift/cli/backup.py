"""`modeshift export` and `modeshift import`."""

import asyncio
import gzip
import os
import re
import sqlite3
import stat
import sys
import zlib
from argparse import Namespace
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, cast

import orjson

from ensemble.errors import ConfigError, StoreError, suggest
from ensemble.host.settings import (
    DEFAULT_MODEL,
    MODEL_NAME,
    MODEL_NAME_RULE,
    ServiceSettings,
)
from ensemble.log.export import read_export
from modeshift.cli.options import configure, refuse_overwriting
from modeshift.cli.outputs import writing
from modeshift.cli.terminal import warn
from modeshift.config.loading import Config
from modeshift.wording import counted
from service.store.backup import import_export
from service.store.backup_export import export_lines
from service.store.connection import REDIS_FAULTS, ModelKeys, open_redis
from service.store.directory import Directory

_GZIP = b"\x1f\x8b"
_EXPORT_HEADER = re.compile(rb'\s*\{\s*"modeshift"\s*:\s*"label-log"')


def export(options: Namespace) -> None:
    settings = configure(options).service
    if settings.redis is None and not (settings.data_dir / "appendonlydir").is_dir():
        raise ConfigError(f"{settings.data_dir} holds no data; pass --data-dir or --redis")
    whole = not options.log_only
    with ExitStack() as stack:
        file: IO[bytes] | gzip.GzipFile = sys.stdout.buffer
        if options.file != "-":
            refuse_overwriting(options, Path(options.file))
            _refuse_other_content(Path(options.file))
            file = _open(stack, Path(options.file), private=whole)
        if options.file.endswith(".gz"):
            file = stack.enter_context(gzip.GzipFile(fileobj=file, mode="wb", filename=""))
        try:
            labels = asyncio.run(_export(settings, options.model, file, whole=whole))
        except REDIS_FAULTS as error:
            raise StoreError(f"Redis failed during the export: {error}") from None
        except sqlite3.Error as error:
            raise StoreError(f"cannot keep the working copy: {error}; set TMPDIR") from None
    rest = ", with its travellers and their exact places; keep it private" if whole else ""
    warn(f"exported {counted(labels, 'label')} of model {options.model!r}{rest}")


def _open(stack: ExitStack, path: Path, *, private: bool) -> IO[bytes]:
    if not private:
        return cast(IO[bytes], stack.enter_context(writing(path)).buffer)
    usual = os.umask(0o077)
    try:
        file = stack.enter_context(writing(path))
    finally:
        os.umask(usual)
    # It has taken the permissions of the file that it replaces.
    if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        os.fchmod(file.fileno(), 0o600)
    return cast(IO[bytes], file.buffer)


def _refuse_other_content(path: Path) -> None:
    """Other commands read their FILE, so a survey is easily given here by mistake."""
    if not path.is_file() or not path.stat().st_size:
        return
    with path.open("rb") as file:
        try:
            start = (gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP else file).read(100)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            start = b""
    if not _EXPORT_HEADER.match(start):
        raise ConfigError(
            f"{path} exists and is not an export; write to another file, or delete it"
        )


async def _export(
    settings: ServiceSettings, model: str, file: IO[bytes] | gzip.GzipFile, *, whole: bool
) -> int:
    async with open_redis(settings, share=True) as client:
        if model not in (known := await Directory(client, settings.max_models).models()):
            raise ConfigError(f"no model is named {model!r}{suggest(model, known)}")
        lines = export_lines(ModelKeys(client, model), whole=whole)
        file.write(header := await anext(lines))
        async for line in lines:
            file.write(line)
        span = orjson.loads(header)
        return int(span["last"] - span["first"] + 1)


def restore(options: Namespace) -> None:
    config = configure(options)
    if not MODEL_NAME.fullmatch(options.model):
        raise ConfigError(f"--model: {MODEL_NAME_RULE}")
    with open(sys.stdin.fileno() if options.file == "-" else options.file, "rb") as file:  # noqa: PTH123
        lines = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP else file
        try:
            entries = asyncio.run(_restore(config, options.model, lines))
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise StoreError(f"{options.file} is damaged or cut short") from None
        except REDIS_FAULTS as error:
            raise StoreError(f"Redis failed during the import: {error}") from None
    warn(f"imported {entries:,} labels; the service rebuilds model {options.model!r} from them")


async def _restore(config: Config, model: str, lines: Iterable[bytes]) -> int:
    specs, settings = config.specs(), config.service
    spec = specs.get(model, specs[DEFAULT_MODEL])
    if spec.follows:
        raise ConfigError(f"{model!r} is a challenger, and has no log; import to {spec.follows!r}")
    async with open_redis(settings, share=True) as client:
        directory = Directory(client, settings.max_models)
        await directory.require_room(model)
        # Listed first, so that a kill cannot leave a whole model which no learner knows of.
        keys, listing = ModelKeys(client, model), partial(directory.add, model)
        export = read_export(lines)
        if not await import_export(keys, export, settings.window_ms, listing):
            raise StoreError(
                f"model {model!r} already has labels; import into a new --data-dir or --model"
            )
        return export.header.last - export.header.first + 1
