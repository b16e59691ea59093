"""Which servers can read a data folder.

The folder has a base file, and the commands since. A binary base begins with the name of its
format, such as REDIS0010 or VALKEY080. The commands bear no such mark, so a server that may write
some of its own leaves a note beside them.
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from ensemble.errors import StoreError

_FILES = "appendonlydir"
_NOTE = "written-by"
# Before these versions, all that our scripts do is logged in commands that Redis 7.0 has.
# Redis 8 logs HINCRBYFLOAT as HSETEX. Valkey has been tested up to 9.1.
_OWN_COMMANDS_FROM = {"Redis": (8, 0), "Valkey": (9, 2)}


class Rdb(NamedTuple):
    magic: str
    number: int

    def reads(self, other: "Rdb") -> bool:
        """Whether a server that writes this format loads the other."""
        if self.magic == other.magic:
            return other.number <= self.number
        return self.magic == "VALKEY" and other.number <= 11  # The lines parted after Redis 7.2.

    def __str__(self) -> str:
        return f"{self.magic}{self.number:0{9 - len(self.magic)}}"


_READ_BY_ALL = Rdb("REDIS", 10)
_READERS = {
    "REDIS0011": "Redis 7.2 or later, or Valkey",
    "REDIS0012": "Redis 7.4 or later",
    "REDIS0014": "Redis 8.8 or later",
    "VALKEY080": "Valkey 9 or later",
}


class Release(NamedTuple):
    line: str
    version: tuple[int, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        line, version = text.split()
        return cls(line, tuple(map(int, version.split("."))))

    @property
    def has_own_commands(self) -> bool:
        return self.version >= _OWN_COMMANDS_FROM[self.line]

    def __str__(self) -> str:
        return f"{self.line} {'.'.join(map(str, self.version))}"


@dataclass(frozen=True)
class FolderFormat:
    is_new: bool
    base: Rdb | None = None
    """None if the base is plain commands too."""
    written_by: Release | None = None

    @classmethod
    def of(cls, folder: Path) -> Self:
        manifest, note = folder / _FILES / "appendonly.aof.manifest", folder / _FILES / _NOTE
        try:
            if not manifest.exists():
                return cls(is_new=True)
            base = None
            for name in re.findall(rb"^file (\S+) .*\btype b\b", manifest.read_bytes(), re.M):
                with (folder / _FILES / os.fsdecode(name)).open("rb") as file:
                    if head := re.fullmatch(rb"(REDIS|VALKEY)(\d+)", file.read(9)):
                        base = Rdb(head[1].decode(), int(head[2]))
            return cls(False, base, Release.parse(note.read_text()) if note.exists() else None)
        except OSError as error:
            raise StoreError(f"cannot read {error.filename}: {error.strerror}") from None
        except ValueError:
            raise StoreError(
                f"{note} is damaged; it should name the folder's last server, as in `Redis 8.0`"
            ) from None

    def lacks(self, release: Release, writes: Rdb) -> str | None:
        """What the folder needs, if this server is not enough."""
        last = self.written_by
        if last and (release.line != last.line or release.version < last.version):
            return f"{last} or later, which has written to it"
        if self.base and not writes.reads(self.base):
            readers = _READERS.get(str(self.base), f"a later {self.base.magic.title()}")
            return f"{readers}, for its format {self.base}"
        return None

    def is_narrowed_by(self, release: Release) -> bool:
        """Whether the folder would need this server's version from then on, and does not yet."""
        return release.has_own_commands and self.written_by != _series(release)

    def takes_binary_base(self, release: Release, writes: Rdb) -> bool:
        """A binary base loads faster, but must not shut out a server that reads the folder now."""
        return self.is_new or release.has_own_commands or writes in (self.base, _READ_BY_ALL)


def note_writer(folder: Path, release: Release) -> None:
    draft = folder / _FILES / f"{_NOTE}.new"
    try:
        with draft.open("w") as file:
            print(_series(release), file=file, flush=True)
            os.fsync(file.fileno())
        draft.replace(draft.with_name(_NOTE))
    except OSError as error:
        raise StoreError(f"cannot use the data folder {folder}: {error.strerror}") from None


def _series(release: Release) -> Release:
    return Release(release.line, release.version[:2])
