"""What a configuration can say about the running service: the `[service]` table."""

import re
from functools import lru_cache
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator

from ensemble.data.settings import Settings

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
    def has_keys(self) -> bool:
        return bool(self.app_keys or self.read_keys or self.admin_keys)

    @field_validator("redis", mode="before")
    @classmethod
    def _empty_is_none(cls, url: object) -> object:
        return url or None

    @model_validator(mode="after")
    def _roles_share_a_redis(self) -> Self:
        if self.role != "all" and self.redis is None:
            raise ValueError(f"role {self.role!r} needs a Redis to share: give --redis URL")
        return self
