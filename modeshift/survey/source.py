"""A survey file's bytes, unpacked, as many times as they are asked for."""

import gzip
import hashlib
import io
import os
import shutil
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from ensemble.errors import SurveyError
from modeshift.survey.frame_columns import as_parquet
from modeshift.survey.frames import Frame, is_frame

# Surveys pack about 10 to 1. Far more than that is a mistake or an attack.
MAX_PACKING_RATIO = 200
ALWAYS_UNPACKED_BYTES = 256 * 2**20
ZIP_START = b"PK\x03\x04"


class Source:
    """A file, or `-` for standard input, or a frame. gzip and zip are told by content."""

    def __init__(
        self, source: str | os.PathLike[str] | Frame, frame_name: str = "the frame"
    ) -> None:
        if isinstance(source, Source):  # Opened before, and a pipe cannot be opened again.
            vars(self).update(vars(source), _owner=source)
            return
        self._content = as_parquet(source, frame_name) if is_frame(source) else None
        if self._content is not None:
            self.name, self.start = frame_name, self._content[:4096]
            return
        if not isinstance(source, str | os.PathLike):
            raise SurveyError(
                f"this {type(source).__name__} is not a file's path, "
                "nor a pandas or Polars frame; pass one of those"
            )
        self.name = "standard input" if source == "-" else os.fspath(source)
        self._path = Path(source).expanduser()
        with self._explained():
            # A pipe can be read only once.
            if source == "-":
                self._path = self._copy(sys.stdin.buffer)
            elif not self._path.is_file():
                with self._path.open("rb") as pipe:
                    self._path = self._copy(pipe)
            self._version = self._stat()
        with self.open() as stream:
            self.start = stream.read(4096)
        if not self.start:
            raise SurveyError(f"{self.name}: the file is empty; give one with a header and trips")

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The unpacked content."""
        if self._content is not None:
            yield io.BytesIO(self._content)
            return
        with self._explained(), ExitStack() as stack:
            if self._stat() != self._version:
                raise SurveyError(f"{self.name}: the file changed while it was read; run again")
            file = stack.enter_context(self._path.open("rb"))
            magic = file.peek(4)
            if magic.startswith(b"\x1f\x8b"):
                yield self._limited(stack.enter_context(gzip.open(file)))
            elif magic.startswith(ZIP_START) and not _is_document(self._path):
                archive = stack.enter_context(zipfile.ZipFile(file))
                yield self._limited(stack.enter_context(archive.open(self._only_file(archive))))
            else:
                yield file

    def unpacked_path(self) -> Path:
        """The unpacked content as a file, for readers that jump about in it."""
        with self.open() as stream:
            packed = isinstance(getattr(stream, "raw", None), _Limited)
            return self._copy(stream) if packed else self._path

    def refuse_size(self, unpacked: int) -> None:
        if unpacked > max(ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * self._version[0]):
            raise SurveyError(
                f"{self.name}: it unpacks to over {MAX_PACKING_RATIO} times its size; "
                "if that is right, unpack it first, or save it as CSV"
            )

    def sha256(self) -> str:
        if self._content is not None:
            return hashlib.sha256(self._content).hexdigest()
        with self._explained(), self._path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def _stat(self) -> tuple[int, int]:
        stat = self._path.stat()
        return stat.st_size, stat.st_mtime_ns

    def _copy(self, stream: IO[bytes]) -> Path:
        with tempfile.NamedTemporaryFile(prefix="modeshift-", delete=False) as copy:
            path = Path(copy.name)
            weakref.finalize(self, path.unlink, missing_ok=True)
            shutil.copyfileobj(stream, copy)
        return path

    def _only_file(self, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
        files = [
            entry
            for entry in archive.infolist()
            if not entry.is_dir() and not Path(entry.filename).name.startswith(".")
        ]
        if len(files) != 1:
            raise SurveyError(
                f"{self.name}: the archive holds {len(files)} files; unpack it and name one"
            )
        if files[0].flag_bits & 1:
            raise SurveyError(f"{self.name}: the archive has a password; unpack it first")
        return files[0]

    def _limited(self, stream: Any) -> IO[bytes]:
        return io.BufferedReader(_Limited(stream, self.refuse_size), 2**16)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise SurveyError(f"{self.name}: no such file; check the path") from None
        except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError):
            raise SurveyError(
                f"{self.name}: the archive is damaged or cut short; get a fresh copy"
            ) from None
        except NotImplementedError:
            raise SurveyError(f"{self.name}: unknown compression; unpack it first") from None
        except OSError as error:
            raise SurveyError(
                f"{self.name}: {error.strerror or 'cannot be read'}; give a readable survey file"
            ) from None


def _is_document(path: Path) -> bool:
    """Office and OpenDocument files are zip archives too."""
    with zipfile.ZipFile(path) as archive:
        return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


class _Limited(io.RawIOBase):
    """An unpacking stream that refuses to grow past a limit."""

    def __init__(self, stream: io.BufferedIOBase, refuse_size: Callable[[int], None]) -> None:
        self._stream = stream
        self._refuse_size = refuse_size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        size = self._stream.readinto(buffer)
        self._refuse_size(self._stream.tell())
        return size
