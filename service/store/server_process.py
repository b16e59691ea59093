"""Starting a Redis-compatible program so that it cannot outlive us."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

# Becomes the server, and leaves a watchdog that ends it when our end of the pipe closes, which
# the kernel sees to even on kill -9. A line dismisses the watchdog. They start as one process, so
# that there is no moment at which the server is unwatched.
_WATCHED = """
exec 3<&0 </dev/null
(read -r _ <&3 || { kill $$; rm -rf "$0"; }) &
exec "$@" 3<&-
"""


def new_socket() -> Path:
    """A path in a private folder. Not in the data folder, since it may have about 100 bytes."""
    short = "/tmp" if len(tempfile.gettempdir()) > 60 else None
    return Path(tempfile.mkdtemp(prefix="modeshift-", dir=short)) / "redis.sock"


def launch(
    program: Path,
    folder: Path,
    socket: Path,
    output: IO[str],
    *,
    binary_base: bool = True,
    holding: Sequence[int] = (),
) -> subprocess.Popen[bytes]:
    options = {
        "port": "0",
        "unixsocket": str(socket),
        "unixsocketperm": "600",
        "dir": str(folder),
        "save": "",
        "appendonly": "yes",
        "appendfsync": "always",
        "aof-use-rdb-preamble": "yes" if binary_base else "no",
        "loglevel": "warning",
    }
    arguments = [word for name, value in options.items() for word in (f"--{name}", value)]
    return subprocess.Popen(
        ["/bin/sh", "-c", _WATCHED, socket.parent, program, *arguments],
        stdin=subprocess.PIPE,
        bufsize=0,
        stdout=output,
        stderr=output,
        pass_fds=holding,
        start_new_session=True,
    )


def connect(socket: Path) -> redis.Redis:
    return redis.Redis(unix_socket_path=str(socket), protocol=2, retry=Retry(NoBackoff(), 0))
