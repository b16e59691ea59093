"""The secret that signs snapshots. It is never in Redis."""

import os
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

from platformdirs import user_state_path

from ensemble.errors import StoreError
from ensemble.host.settings import ServiceSettings


def signing_secret(settings: ServiceSettings) -> bytes:
    """The configured secret, else one kept with the data folder or in the user's state folder."""
    if settings.secret is not None:
        return settings.secret.get_secret_value().encode()
    return _kept_in(settings.data_dir) if settings.redis is None else user_secret()


def user_secret() -> bytes:
    return _kept_in(user_state_path("modeshift"))


def _kept_in(folder: Path) -> bytes:
    try:
        return _read_or_make(folder / "secret")
    except OSError as error:
        raise StoreError(
            f"cannot keep a secret in {folder} ({error.strerror}); set MODESHIFT_SECRET"
        ) from None


def _read_or_make(path: Path) -> bytes:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        # Linked into place whole, so that processes which start together agree on one.
        with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft, suppress(FileExistsError):
            draft.write(secrets.token_hex(32))
            draft.flush()
            os.fsync(draft.fileno())
            path.hardlink_to(draft.name)
    secret = path.read_bytes().strip()
    if len(secret) < 16:
        raise StoreError(f"the secret in {path} is too short; delete the file to get a new one")
    return secret
