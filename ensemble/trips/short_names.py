"""A mode's name in a journey, which has room for 24 bytes, and in the features of places.

A long mode's ends in a digest, since another may begin alike. Format 2 only cut it short, and its
logs have features under that name. So a model gives the cut name to the first mode that has it.
"""

from collections.abc import Mapping
from functools import lru_cache
from hashlib import sha1

from ensemble.trips.values import Value, code_key

MODE_BYTES = 24
_DIGEST_BYTES = 6


@lru_cache(maxsize=256)
def short_name(mode: str) -> str:
    if len(key := code_key(mode).encode()) < MODE_BYTES:
        return key.decode()
    digest = sha1(key, usedforsecurity=False).hexdigest()[:_DIGEST_BYTES]
    return f"{text_of(key[: MODE_BYTES - _DIGEST_BYTES - 1])}~{digest}"


def cut_short(mode: str) -> bytes:
    return code_key(mode).encode()[:MODE_BYTES]


def text_of(mode: bytes) -> str:
    return mode.decode(errors="ignore")


class CutNames(dict[str, str]):
    """By its short name, the cut name of each long mode that has one."""

    def add(self, mode: str) -> None:
        short, cut = short_name(mode), text_of(cut_short(mode))
        if short != cut and cut not in self.values():
            self[short] = cut

    def of(self, mode: str) -> str:
        return self.get(short := short_name(mode), short)

    def in_features(self, features: Mapping[str, Value]) -> Mapping[str, Value]:
        if not self:
            return features
        return {
            self._in_name(name): self.get(value, value) if isinstance(value, str) else value
            for name, value in features.items()
        }

    def _in_name(self, name: str) -> str:
        if "~" not in name or name.count(".") < 2:
            return name
        prefix, kind, mode = name.split(".", 2)
        return f"{prefix}.{kind}.{self.get(mode, mode)}"
