"""A Redis-compatible server of our own, over a data folder."""

import errno
import fcntl
import logging
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import redis

from ensemble.errors import StoreError
from service.store.faults import DiskFault
from service.store.folder_format import FolderFormat, note_writer
from service.store.server_choice import choose_program
from service.store.server_process import connect, launch, new_socket

logger = logging.getLogger(__name__)

# How long the server of a parent that was just killed gets to let go of the folder.
_HANDOVER_SECONDS = 3
# The pause before a new start doubles between these, until a server outlives the longest.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.25, 8.0
_ROOM_BYTES = 1 << 20
_LOG = "redis.log"
_OF_DISK = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO


@contextmanager
def embedded_redis(folder: Path) -> Iterator[str]:
    """Runs the server, starts it again if it dies, and gives its URL."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (folder / "lock").open("a")
    except OSError as error:
        raise StoreError(f"cannot use the data folder {folder}: {error.strerror}") from None
    with lock:
        _own(lock, folder)
        server = _Server(folder.resolve(), lock)
        try:
            server.start()
            with suppress(OSError):  # Only `export` and `import` need it.
                (folder / "socket").unlink(missing_ok=True)
                (folder / "socket").symlink_to(server.socket)
            threading.Thread(target=server.supervise, daemon=True).start()
            yield f"unix://{server.socket}"
        finally:
            server.stop()


def running_redis(folder: Path) -> str | None:
    """The URL of the server that has this folder now, if one has."""
    link = folder / "socket"
    try:
        # A link that a crash left behind names a place where any user could listen.
        if link.stat().st_uid != link.lstat().st_uid:
            return None
        with socket.socket(socket.AF_UNIX) as probe:
            probe.connect(str(link.readlink()))
        return f"unix://{link.readlink()}"
    except OSError:
        return None


def disk_fault(folder: Path) -> DiskFault | None:
    """Why the server cannot write to this folder, if it cannot."""
    if reason := _refusal(folder):
        return DiskFault(reason)
    # It takes back a long write that did not fit, which leaves room for shorter ones.
    with suppress(OSError):
        if b"recover from AOF write error" in (folder / _LOG).read_bytes():
            return DiskFault("its last write failed; the disk may be nearly full")
    return None


def _refusal(folder: Path) -> str | None:
    """Found by writing, since a full disk has no room for the server's last words either."""
    try:
        with tempfile.TemporaryFile(dir=folder) as trial:
            trial.write(bytes(_ROOM_BYTES))
    except OSError as error:
        return error.strerror if error.errno in _OF_DISK else None
    return None


def _own(lock: IO[str], folder: Path) -> None:
    deadline = time.monotonic() + _HANDOVER_SECONDS
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.05)
    raise StoreError(
        f"the data folder {folder} is in use by another modeshift; stop it or pass another "
        "--data-dir"
    )


class _Server:
    def __init__(self, folder: Path, lock: IO[str]) -> None:
        self._folder = folder
        self._lock = lock
        self._stopping = threading.Event()
        self._changing = threading.Lock()
        self.socket = new_socket()

    def start(self) -> None:
        try:
            self._start()
        except (StoreError, OSError) as error:
            if fault := disk_fault(self._folder):
                raise StoreError(f"cannot use the data folder {self._folder}: {fault}") from None
            raise StoreError(str(error)) from None

    def _start(self) -> None:
        log = self._folder / _LOG
        # Chosen at each start, since a program can be upgraded or removed while it runs.
        stored = FolderFormat.of(self._folder)
        program = choose_program(self._folder, stored)
        with self._changing, log.open("w") as output:
            if self._stopping.is_set():
                return
            # What a killed rewrite leaves would keep travellers who are erased later.
            for unfinished in self._folder.glob("temp-rewriteaof-*.aof"):
                unfinished.unlink(missing_ok=True)
            self._process = launch(
                program.path,
                self._folder,
                self.socket,
                output,
                binary_base=stored.takes_binary_base(program.release, program.writes),
                holding=[self._lock.fileno()],  # The folder is not free until the server has gone.
            )
        if not self._answers():
            raise StoreError(f"the embedded Redis did not start; {log} says why")
        if stored.is_narrowed_by(program.release):
            note_writer(self._folder, program.release)
            if not stored.is_new:
                logger.warning("from now on the data folder needs %s or later", program.release)

    def _answers(self) -> bool:
        with connect(self.socket) as client:
            while self._process.poll() is None:
                with suppress(redis.ConnectionError, redis.TimeoutError):
                    return bool(client.ping())
                time.sleep(0.01)
        return False

    def supervise(self) -> None:
        pause = 0.0
        while True:
            began = time.monotonic()
            self._process.wait()
            if self._stopping.is_set():
                return
            self._dismiss_watchdog()
            if time.monotonic() - began > _LONGEST_PAUSE:
                pause = 0
            if fault := disk_fault(self._folder):
                logger.error("%s; it starts again when %s has room", fault, self._folder)
            else:
                logger.error("the embedded Redis ended; starting it again")
            self._stopping.wait(pause)
            pause = min(max(2 * pause, _SHORTEST_PAUSE), _LONGEST_PAUSE)
            # Without room it would start, and end again at its first write.
            while _refusal(self._folder) and not self._stopping.wait(_SHORTEST_PAUSE):
                pass
            if self._stopping.is_set():
                return
            try:
                self.start()
            except StoreError as error:
                logger.error("%s", error)

    def stop(self) -> None:
        with self._changing:
            self._stopping.set()
        if hasattr(self, "_process"):
            self._process.terminate()
            self._process.wait()
            self._dismiss_watchdog()
        (self._folder / "socket").unlink(missing_ok=True)
        shutil.rmtree(self.socket.parent, ignore_errors=True)

    def _dismiss_watchdog(self) -> None:
        assert self._process.stdin is not None
        with suppress(BrokenPipeError, ValueError), self._process.stdin as pipe:
            pipe.write(b"\n")
