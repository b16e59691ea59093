"""Snapshots of a model. They only save time: the log can always make the model again.

A signed manifest names each part by its SHA-256, so nothing is unpickled that the holder of the
secret did not write.
"""

import asyncio
import hmac
import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from hashlib import sha256
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import orjson

from ensemble.errors import describe
from ensemble.host.versions import library_versions
from ensemble.log.checkpoints import Spacing
from ensemble.log.packing import Frozen, pack, unpack
from ensemble.log.rebuild import Progress
from ensemble.log.summary import write_summary
from ensemble.members.retraining.fitted import FittedModel
from ensemble.model.engine import Engine
from service.store.connection import FORMAT, REDIS_FAULTS, ModelKeys
from service.store.lease import Lease

# Far below Redis's 512 MB a value, so that no single write holds the server up.
_PIECE_BYTES = 4 << 20
_PROTOCOL = pickle.HIGHEST_PROTOCOL
# Earlier checkpoints share what has not changed since, and may add this many times a snapshot.
_SNAPSHOTS_OF_ROOM = 3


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
    progress: Progress | None = None
    """That of the removal which it is a step of."""


class Checkpoint(NamedTuple):
    """A stored snapshot."""

    position: int
    configuration: str
    parts: dict[str, dict[str, int]]
    """By group, each part's SHA-256 and its number of pieces."""

    @property
    def digests(self) -> set[str]:
        return {digest for group in self.parts.values() for digest in group}


Signed = tuple[str, str, list[str]]
"""A manifest, its signature and all its pieces, as `snapshot.lua` takes them."""


class Trim(NamedTuple):
    """How far the log may be trimmed."""

    first: int
    """The position at which it begins now."""
    untouched: int = 0
    """Not past this."""
    seen: int = 0
    """The last removal that `untouched` allows for."""


def without_progress(checkpoint: Checkpoint) -> Checkpoint:
    """The progress names what is being removed."""
    parts = {group: named for group, named in checkpoint.parts.items() if group != "progress"}
    return checkpoint._replace(parts=parts)


def _pieces(size: int) -> int:
    return -(-size // _PIECE_BYTES)


class Snapshots:
    """The manifest names the latest snapshot, earlier ones, and those of a rebuild under way."""

    def __init__(
        self, keys: ModelKeys, secret: bytes, is_in_use: Callable[[Engine], bool] = lambda _: False
    ) -> None:
        self._keys, self._is_in_use = keys, is_in_use
        self._secret = secret
        self._digests: WeakKeyDictionary[Frozen, str] = WeakKeyDictionary()
        self._loaded: dict[str, Frozen] = {}
        self._writing = asyncio.Lock()
        self.forget()

    def forget(self) -> None:
        """The next snapshot takes the place of all that is stored."""
        self.checkpoints: list[Checkpoint] = []
        """Of the model in use, oldest first. The last is its snapshot."""
        self.rebuilt: list[Checkpoint] = []
        self._bytes: dict[str, int] = {}

    async def publish(
        self,
        snapshot: Snapshot,
        lease: Lease,
        spacing: Spacing,
        trim: Trim,
        earlier: Sequence[Checkpoint] | None = None,
        removal: bytes = b"",
    ) -> None:
        """Store the engine, which must not learn meanwhile, and trim the log.

        A rebuilt one comes with its own `earlier` checkpoints. `removal` ends a round of
        retractions and erasures in the same atomic step.
        """
        async with self._writing:
            latest = await self._store(snapshot, lease)
            summary = write_summary(snapshot.engine.schema, snapshot.engine.ledger)
            rebuilt = self.rebuilt if earlier is None else []
            earlier = self.checkpoints if earlier is None else earlier
            positions = [each.position for each in earlier]
            for untouched in (trim.untouched, 0):
                trim_to = spacing.trim_point(positions, latest.position, untouched)
                kept = self._thinned(earlier, latest, spacing, max(trim.first - 1, trim_to))
                trimming = trim_to * (trim_to >= trim.first), trim.seen
                outcome = await self._commit(lease, kept, rebuilt, summary, *trimming, removal)
                if outcome != b"needed":
                    break
        if outcome == b"incomplete":  # Redis has lost a part that was written before.
            await self.publish(snapshot, lease, spacing, trim, [], removal)

    async def note_rebuilt(
        self, snapshot: Snapshot, lease: Lease, spacing: Spacing, first: int
    ) -> None:
        """Store a step of a rebuild. Only the last step needs its progress."""
        async with self._writing:
            if not self.checkpoints:
                return
            latest = await self._store(snapshot, lease)
            earlier = list(map(without_progress, self.rebuilt))
            await self._commit(
                lease, self.checkpoints, self._thinned(earlier, latest, spacing, first - 1)
            )

    async def drop_rebuilt(self, lease: Lease) -> None:
        async with self._writing:
            if self.rebuilt:
                await self._commit(lease, self.checkpoints, [])

    async def latest(self) -> bytes | None:
        """A value that changes with every snapshot."""
        signature: bytes | None = await self._keys.client.hget(self._keys("snapshot"), "signature")
        return signature

    async def load(self, *, to_learn: bool) -> Snapshot | None:
        """The latest engine, if there is one. Only to predict, it comes without its cache."""
        await self._read_manifest()
        return await self._load(self.checkpoints[-1], to_learn) if self.checkpoints else None

    async def load_last(self, is_wanted: Callable[[Checkpoint], bool]) -> Snapshot | None:
        """The latest sound one among the checkpoints and the last step of a rebuild."""
        async with self._writing:
            for checkpoint in filter(is_wanted, reversed([*self.checkpoints, *self.rebuilt[-1:]])):
                with suppress(UnusableSnapshot):
                    return await self._load(checkpoint, True)
        return None

    async def _load(self, checkpoint: Checkpoint, to_learn: bool) -> Snapshot:
        groups = checkpoint.parts
        root = await self._read(*next(iter(groups["root"].items())))
        wanted = groups["models"] | (groups["trips"] if to_learn else {})
        parts = {name: self._loaded[name] for name in wanted if name in self._loaded}
        self._loaded = {} if to_learn else parts
        progress = None
        try:
            for digest in wanted.keys() - parts.keys():
                data = await self._read(digest, wanted[digest])
                parts[digest] = await asyncio.to_thread(pickle.loads, data)
            engine = await asyncio.to_thread(unpack, root, parts)
            for part in groups.get("progress", {}).items():
                progress = await asyncio.to_thread(pickle.loads, await self._read(*part))
        except (UnusableSnapshot, MemoryError, *REDIS_FAULTS):
            raise
        except Exception as error:
            raise UnusableSnapshot(f"cannot be read ({describe(error)})") from error
        self._digests.update({part: digest for digest, part in parts.items()})
        return Snapshot(engine, checkpoint.configuration, progress)

    async def as_of(self, may_stay: Callable[[int], bool]) -> Signed | None:
        """What is stored, without the checkpoints at the other positions."""
        with suppress(UnusableSnapshot):
            await self._read_manifest()
        kept = [each for each in self.checkpoints if may_stay(each.position)]
        return self._signed(kept, []) if kept else None

    async def set_aside(self, lease: Lease) -> None:
        await lease.write("set_aside")
        self.forget()

    async def _store(self, snapshot: Snapshot, lease: Lease) -> Checkpoint:
        """Writes the parts that are new. They are dropped again unless a manifest names them."""
        parts: dict[str, dict[str, int]] = {"root": {}, "models": {}, "trips": {}}
        unwritten: dict[str, bytes] = {}

        def add(group: str, data: bytes) -> str:
            if (digest := sha256(data).hexdigest()) not in self._bytes:
                unwritten[digest] = data
            parts.setdefault(group, {})[digest] = _pieces(len(data))
            return digest

        def name_of(part: Frozen) -> str:
            group = "models" if isinstance(part, FittedModel) else "trips"
            if (digest := self._digests.get(part, "")) in self._bytes:
                parts[group][digest] = _pieces(self._bytes[digest])
            else:
                digest = self._digests[part] = add(group, pickle.dumps(part, _PROTOCOL))
            return digest

        def pack_all() -> None:
            add("root", pack(snapshot.engine, name_of))
            if snapshot.progress is not None:
                add("progress", pickle.dumps(snapshot.progress, _PROTOCOL))

        if self._is_in_use(snapshot.engine):
            pack_all()  # Some of River's objects cannot be pickled while another thread predicts.
        else:
            await asyncio.to_thread(pack_all)
        for digest, data in unwritten.items():
            for piece, start in enumerate(range(0, len(data), _PIECE_BYTES)):
                await lease.write(
                    "put_part", f"{digest}:{piece}", data[start : start + _PIECE_BYTES]
                )
        self._bytes |= {digest: len(data) for digest, data in unwritten.items()}
        return Checkpoint(snapshot.engine.ledger.position, snapshot.made_for, parts)

    def _thinned(
        self, earlier: Sequence[Checkpoint], latest: Checkpoint, spacing: Spacing, trimmed: int
    ) -> list[Checkpoint]:
        own = latest.digests
        room = _SNAPSHOTS_OF_ROOM * sum(map(self._bytes.__getitem__, own))

        def fit(some: Sequence[Checkpoint]) -> bool:
            more = set().union(*(each.digests for each in some)) - own
            return sum(map(self._bytes.__getitem__, more)) <= room

        alike = [each for each in earlier if each.configuration == latest.configuration]
        return [*spacing.thinned(alike, latest.position, trimmed, fit), latest]

    async def _commit(
        self,
        lease: Lease,
        checkpoints: list[Checkpoint],
        rebuilt: list[Checkpoint],
        summary: bytes = b"",
        trim_to: int = 0,
        removals_seen: int = 0,
        removal: bytes = b"",
    ) -> bytes:
        signed = orjson.dumps(self._signed(checkpoints, rebuilt))
        outcome: bytes = await lease.write(
            "publish", signed, summary, trim_to, removals_seen, removal
        )
        if outcome == b"incomplete":
            self.forget()
        elif outcome == b"published":
            self.checkpoints, self.rebuilt = checkpoints, rebuilt
            self._bytes = self._sizes([*checkpoints, *rebuilt])
        return outcome

    def _sizes(self, checkpoints: list[Checkpoint]) -> dict[str, int]:
        return {digest: self._bytes[digest] for each in checkpoints for digest in each.digests}

    def _signed(self, checkpoints: list[Checkpoint], rebuilt: list[Checkpoint]) -> Signed:
        *earlier, latest = checkpoints
        sizes = self._sizes([*checkpoints, *rebuilt])
        manifest = {"format": FORMAT, **latest._asdict(), "libraries": library_versions()}
        manifest |= {"earlier": [each._asdict() for each in earlier], "bytes": sizes}
        text = orjson.dumps(manifest | {"rebuilt": [each._asdict() for each in rebuilt]})
        pieces = [f"{name}:{at}" for name, size in sizes.items() for at in range(_pieces(size))]
        return text.decode(), self._sign(text).decode(), pieces

    async def _read_manifest(self) -> None:
        stored = await self._keys.client.hgetall(self._keys("snapshot"))
        self.forget()
        if not stored:
            return
        text = stored.get(b"manifest", b"")
        if not hmac.compare_digest(stored.get(b"signature", b""), self._sign(text)):
            raise UnusableSnapshot("is damaged, or was signed with another MODESHIFT_SECRET")
        manifest: dict[str, Any] = orjson.loads(text)
        for library, ours in library_versions().items():
            if (theirs := manifest["libraries"].get(library)) != ours:
                raise OtherVersion(f"was made with {library} {theirs}, and this is {ours}")
        latest = Checkpoint(*(manifest[name] for name in Checkpoint._fields))
        self.checkpoints = [*(Checkpoint(**each) for each in manifest["earlier"]), latest]
        self.rebuilt = [Checkpoint(**each) for each in manifest["rebuilt"]]
        self._bytes = manifest["bytes"]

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
