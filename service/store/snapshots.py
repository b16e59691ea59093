"""Snapshots of a model. They only save time: the log can always make the model again.

A signed manifest names each part by its SHA-256, so nothing is unpickled that the holder of the
secret did not write.
"""

import asyncio
import hmac
import pickle
from hashlib import sha256
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import orjson

from ensemble.engine import Engine
from ensemble.errors import describe
from ensemble.host.versions import library_versions
from ensemble.log.summary import write_summary
from ensemble.retraining.fitted import FittedModel
from service.store.connection import FORMAT, REDIS_FAULTS, ModelKeys
from service.store.lease import Lease
from service.store.packing import Frozen, pack, unpack

# Far below Redis's 512 MB a value, so that no single write holds the server up.
_PIECE_BYTES = 4 << 20


class UnusableSnapshot(Exception):
    """The message says why, to follow the words "the snapshot"."""


class MissingPart(UnusableSnapshot):
    """Damage, unless a newer snapshot has just taken this one's place."""


class OtherVersion(UnusableSnapshot):
    """Sound, but made by other code."""


class Snapshot(NamedTuple):
    engine: Engine
    made_for: str
    """The fingerprint of its configuration."""


class Snapshots:
    def __init__(self, keys: ModelKeys, secret: bytes) -> None:
        self._keys = keys
        self._secret = secret
        self._stored: WeakKeyDictionary[Frozen, tuple[str, int]] = WeakKeyDictionary()
        self._loaded: dict[str, Frozen] = {}

    async def publish(
        self, snapshot: Snapshot, lease: Lease, keep_from: int, removal: bytes = b""
    ) -> None:
        """Store the engine, and trim the log up to `keep_from`. It must not learn meanwhile.

        `removal` ends a round of retractions and erasures in the same atomic step.
        """
        engine = snapshot.engine
        parts: dict[str, dict[str, int]] = {"root": {}, "models": {}, "trips": {}}
        unwritten: dict[str, bytes] = {}
        named: dict[Frozen, tuple[str, int]] = {}

        def add(data: bytes) -> tuple[str, int]:
            digest = sha256(data).hexdigest()
            unwritten[digest] = data
            return digest, len(range(0, len(data), _PIECE_BYTES))

        def name_of(part: Frozen) -> str:
            named[part] = self._stored.get(part) or add(pickle.dumps(part, pickle.HIGHEST_PROTOCOL))
            parts["models" if isinstance(part, FittedModel) else "trips"].update([named[part]])
            return named[part][0]

        parts["root"].update([await asyncio.to_thread(lambda: add(pack(engine, name_of)))])
        for digest, data in unwritten.items():
            for piece, start in enumerate(range(0, len(data), _PIECE_BYTES)):
                await lease.write(
                    "put_part", f"{digest}:{piece}", data[start : start + _PIECE_BYTES]
                )
        manifest = orjson.dumps(
            {
                "format": FORMAT,
                "position": engine.ledger.position,
                "configuration": snapshot.made_for,
                "libraries": library_versions(),
                "parts": parts,
            }
        )
        summary = write_summary(engine.schema, engine.ledger)
        pieces = [
            f"{digest}:{piece}"
            for group in parts.values()
            for digest, count in group.items()
            for piece in range(count)
        ]
        outcome = await lease.write(
            "publish", manifest, self._sign(manifest), summary, keep_from, removal, *pieces
        )
        self._stored = WeakKeyDictionary(named if outcome == b"published" else {})
        if outcome != b"published":
            # Redis has lost a part that was written before.
            await self.publish(snapshot, lease, keep_from, removal)

    async def latest(self) -> bytes | None:
        """A value that changes with every snapshot."""
        signature: bytes | None = await self._keys.client.hget(self._keys("snapshot"), "signature")
        return signature

    async def load(self, *, to_learn: bool) -> Snapshot | None:
        """The latest engine, if there is one. Only to predict, it comes without its cache."""
        manifest = await self._verified_manifest()
        if manifest is None:
            return None
        groups = manifest["parts"]
        root = await self._read(*next(iter(groups["root"].items())))
        wanted = groups["models"] | (groups["trips"] if to_learn else {})
        parts = self._loaded = {name: self._loaded[name] for name in wanted if name in self._loaded}
        try:
            for digest in wanted.keys() - parts.keys():
                data = await self._read(digest, wanted[digest])
                parts[digest] = await asyncio.to_thread(pickle.loads, data)
            engine = await asyncio.to_thread(unpack, root, parts)
        except (UnusableSnapshot, MemoryError, *REDIS_FAULTS):
            raise
        except Exception as error:
            raise UnusableSnapshot(f"cannot be read ({describe(error)})") from error
        if to_learn:
            self._stored = WeakKeyDictionary({parts[name]: (name, wanted[name]) for name in wanted})
            self._loaded = {}
        return Snapshot(engine, manifest["configuration"])

    async def set_aside(self, lease: Lease) -> None:
        await lease.write("set_aside")
        self._stored, self._loaded = WeakKeyDictionary(), {}

    async def _verified_manifest(self) -> dict[str, Any] | None:
        stored = await self._keys.client.hgetall(self._keys("snapshot"))
        if not stored:
            return None
        text = stored.get(b"manifest", b"")
        if not hmac.compare_digest(stored.get(b"signature", b""), self._sign(text)):
            raise UnusableSnapshot("is damaged, or was signed with another MODESHIFT_SECRET")
        manifest: dict[str, Any] = orjson.loads(text)
        for library, ours in library_versions().items():
            if (theirs := manifest["libraries"].get(library)) != ours:
                raise OtherVersion(f"was made with {library} {theirs}, and this is {ours}")
        return manifest

    async def _read(self, digest: str, pieces: int) -> bytes:
        client, key = self._keys.client, self._keys("parts")
        read = [await client.hget(key, f"{digest}:{piece}") for piece in range(pieces)]
        if None in read:
            raise MissingPart("is damaged: a part is missing")
        data = b"".join(read)
        if sha256(data).hexdigest() != digest:
            raise UnusableSnapshot("is damaged: a part has changed")
        return data

    def _sign(self, manifest: bytes) -> bytes:
        return (
            hmac.new(self._secret, self._keys.prefix.encode() + manifest, sha256)
            .hexdigest()
            .encode()
        )
