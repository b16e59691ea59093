"""What a configuration can say about the running service: the `[service]` table."""

import re
from collections.abc import Mapping
from functools import lru_cache
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    SecretStr,
    TypeAdapter,
    ValidationError,
    field_validator,
    model_validator,
)

from ensemble.trips.settings import Settings

DEFAULT_MODEL = "default"
MODEL_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
MODEL_NAME_RULE = "a model's name is up to 64 letters, digits, hyphens and underscores"


@lru_cache(maxsize=64)
def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _as_list(keys: object) -> object:
    return keys.replace(",", " ").split() if isinstance(keys, str) else keys


Keys = Annotated[tuple[Annotated[SecretStr, Field(min_length=16)], ...], BeforeValidator(_as_list)]


def _by_model(given: object) -> dict[str, Keys]:
    """From a table, or from `leeds:KEY,york:KEY`.

    An error gives the entry's number and not its name, where a slip may have put the key.
    """
    entries = _as_list(given)
    if isinstance(entries, Mapping):
        pairs = list(entries.items())
    elif isinstance(entries, list | tuple) and all(isinstance(each, str) for each in entries):
        pairs = [(name, [key]) for name, _, key in (each.partition(":") for each in entries)]
    else:
        raise ValueError("give a table of each model's keys, or MODEL:KEY with commas between")
    models: dict[str, Keys] = {}
    for number, (name, keys) in enumerate(pairs, 1):
        if not (isinstance(name, str) and MODEL_NAME.fullmatch(name)):
            raise ValueError(f"entry {number} must be MODEL:KEY, and {MODEL_NAME_RULE}")
        try:
            models[name] = models.get(name, ()) + TypeAdapter(Keys).validate_python(keys)
        except ValidationError:
            rule = "a model's name and then its key, of at least 16 characters"
            raise ValueError(f"entry {number} must be {rule}, as in leeds:KEY") from None
    return {name: keys for name, keys in models.items() if keys}


KeysByModel = Annotated[dict[str, Keys], BeforeValidator(_by_model)]


class ServiceSettings(Settings):
    """Each of these also comes from a variable: `port` from MODESHIFT_PORT, and so on."""

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    role: Literal["all", "api", "learner"] = "all"
    data_dir: Path = Path("modeshift-data")
    redis: SecretStr | None = None
    secret: SecretStr | None = Field(default=None, min_length=16)
    """Signs snapshots. Left out, it is made once and kept in a file."""
    workers: int | None = Field(default=None, ge=1)
    dask: str | None = None
    day_model: Path | None = None
    """What `study activities --save` wrote, for `/predict/day`."""

    app_keys: Keys = ()
    read_keys: Keys = ()
    admin_keys: Keys = ()
    model_app_keys: KeysByModel = {}
    model_read_keys: KeysByModel = {}
    model_admin_keys: KeysByModel = {}
    insecure: bool = False

    label_window_hours: float = Field(default=14 * 24, gt=0, le=100_000)
    log_retention: int = Field(default=1_000_000, ge=1)
    checkpoint_seconds: float = Field(default=10, gt=0)
    lease_seconds: float = Field(default=10, ge=1)
    wait_seconds: float = Field(default=300, gt=0)

    max_body_bytes: int = Field(default=32 << 20, ge=1000)
    max_batch: int = Field(default=10_000, ge=1)
    max_backlog: int = Field(default=50_000, ge=1)
    max_pending: int = Field(default=1_000_000, ge=1)
    max_models: int = Field(default=16, ge=1)
    declared_models_only: bool = False

    @property
    def window_ms(self) -> int:
        return max(round(self.label_window_hours * 3_600_000), 1)

    @property
    def service_keys(self) -> dict[str, Keys]:
        """By kind, the keys that hold for every model."""
        return {"app": self.app_keys, "read": self.read_keys, "admin": self.admin_keys}

    @property
    def model_keys(self) -> dict[str, dict[str, Keys]]:
        """By kind and model, the keys that hold for that model alone."""
        return {
            "app": self.model_app_keys,
            "read": self.model_read_keys,
            "admin": self.model_admin_keys,
        }

    @property
    def has_keys(self) -> bool:
        return any(self.service_keys.values()) or any(self.model_keys.values())

    @field_validator("redis", mode="before")
    @classmethod
    def _empty_is_none(cls, url: object) -> object:
        return url or None

    @model_validator(mode="after")
    def _limited_keys_are_limited(self) -> Self:
        for kind, models in self.model_keys.items():
            limited = {key for keys in models.values() for key in keys}
            for other, keys in self.service_keys.items():
                if limited.intersection(keys):
                    raise ValueError(
                        f"a key of model_{kind}_keys is also in {other}_keys, which hold for "
                        "every model; take it out of one"
                    )
        return self

    @model_validator(mode="after")
    def _roles_share_a_redis(self) -> Self:
        if self.role != "all" and self.redis is None:
            raise ValueError(f"role {self.role!r} needs a Redis to share: give --redis URL")
        return self
