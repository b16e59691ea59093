"""Snapshots of saved models, in the user's cache folder. They only save time.

They are pickles, so each is signed with the user's secret, and read only if that signature holds.
"""

import hmac
import os
import pickle
import tempfile
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path

import orjson
from platformdirs import user_cache_path

from ensemble.host.secret import user_secret
from ensemble.host.versions import library_versions
from modeshift.in_process.state import ModelState

MOST_BYTES, MOST_SNAPSHOTS = 1 << 30, 16
_SIGNATURE_BYTES = 32


def recall(digest: str) -> ModelState | None:
    """The snapshot of the file with this digest, if there is a sound one."""
    with suppress(Exception):  # Whatever is wrong, the file itself still has the model.
        path = _path(digest)
        stored = memoryview(path.read_bytes())
        signature, pickled = stored[:_SIGNATURE_BYTES], stored[_SIGNATURE_BYTES:]
        if hmac.compare_digest(signature, _sign(path.name, pickled)):
            state: ModelState = pickle.loads(pickled)
            with suppress(OSError):
                os.utime(path)
            return state
    return None


def keep(digest: str, state: ModelState) -> None:
    with suppress(Exception):  # Such as a read-only home folder, or a tree too deep to pickle.
        path, pickled = _path(digest), pickle.dumps(state, pickle.HIGHEST_PROTOCOL)
        if len(pickled) + _SIGNATURE_BYTES > MOST_BYTES:
            return
        signature = _sign(path.name, pickled)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent) as draft:
            draft.writelines([signature, pickled])
            draft.flush()
            path.unlink(missing_ok=True)
            path.hardlink_to(draft.name)
        _drop_least_used(path.parent)


def forget(digest: str) -> None:
    """A model that is saved over may have held a traveller who has since been erased."""
    with suppress(OSError):
        for path in _folder().glob(f"{digest}-*"):
            path.unlink()


def _drop_least_used(folder: Path) -> None:
    files, total = {path: path.stat() for path in folder.iterdir()}, 0
    for count, path in enumerate(sorted(files, key=lambda path: -files[path].st_mtime_ns), 1):
        total += files[path].st_size
        if total > MOST_BYTES or count > MOST_SNAPSHOTS:
            path.unlink(missing_ok=True)


def _folder() -> Path:
    return user_cache_path("modeshift") / "models"


def _path(digest: str) -> Path:
    return _folder() / f"{digest}-{_versions()}"


@cache
def _versions() -> str:
    """A snapshot holds this package's classes as well as the engine's."""
    versions = sha256(orjson.dumps(library_versions()))
    for module in sorted(Path(__file__).parents[1].rglob("*.py")):
        versions.update(module.read_bytes())
    return versions.hexdigest()[:16]


def _sign(name: str, pickled: bytes | memoryview) -> bytes:
    signature = hmac.new(user_secret(), f"saved model {name}\n".encode(), sha256)
    signature.update(pickled)
    return signature.digest()
