"""What a challenger keeps in Redis, and what it reads of the model that it follows.

Its keys lie among that model's. So one script can check its lease against that model's log, and an
erasure takes its snapshot away in the step that replaces the log, even if it no longer runs.
"""

import zlib
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import orjson

from ensemble.host.settings import ServiceSettings
from ensemble.log.challenger import Vote
from ensemble.log.entries import Entry
from service.store.deletion import ModelDeleted, OpenedKeys, read_marks
from service.store.lease import Lease
from service.store.pending import Pending, look_up
from service.store.snapshots import Signed, Snapshots

_BLOCK = 250
# Votes outlast their trips' label window by this, since the challenger may be behind the log.
_SPARE_MS = 86_400_000


async def delete_challenger(client: Any, name: str, models: Sequence[str]) -> bool:
    """Returns whether one of these models had a challenger of that name."""
    found = False
    for model, mark in zip(models, await read_marks(client, models), strict=True):
        with suppress(ModelDeleted):
            found |= bool(await OpenedKeys(client, model, mark).run("delete_challenger", name))
    return found


def _keys_of(name: str, followed: OpenedKeys) -> OpenedKeys:
    return OpenedKeys(followed.client, followed.model, followed.mark, f"challenger:{name}:")


async def taken_back(
    followed: OpenedKeys, secret: bytes, may_stay: Callable[[int], bool]
) -> dict[str, Signed]:
    """The challengers that have a checkpoint which may stay, each with its snapshot as of then."""
    names = [name.decode() for name in await followed.client.smembers(followed("challengers"))]
    found = {
        name: await Snapshots(_keys_of(name, followed), secret).as_of(may_stay) for name in names
    }
    return {name: snapshot for name, snapshot in found.items() if snapshot}


class ChallengerStore:
    def __init__(self, name: str, followed: OpenedKeys, settings: ServiceSettings) -> None:
        self.keys = _keys_of(name, followed)
        self._followed = followed
        self._client = followed.client
        self._limits = settings.window_ms + _SPARE_MS, 2 * settings.max_pending

    async def keep_votes(self, lease: Lease, votes: Mapping[bytes, Vote]) -> None:
        for some in _blocks(list(votes)):
            packed = (v for key in some for v in (key, zlib.compress(orjson.dumps(votes[key]), 1)))
            await lease.write("keep_votes", *self._limits, *packed)

    async def votes(self, keys: Sequence[bytes]) -> dict[bytes, Vote]:
        stored = await self._client.hmget(self.keys("votes"), keys) if keys else []
        found = zip(keys, stored, strict=True)
        return {key: orjson.loads(zlib.decompress(vote)) for key, vote in found if vote}

    async def drop_votes(self, lease: Lease, keys: Sequence[bytes]) -> None:
        for some in _blocks(keys):
            await lease.write("drop_votes", *some)

    async def report(self) -> dict[str, Any] | None:
        stored = await self._client.get(self.keys("report"))
        return None if stored is None else dict(orjson.loads(stored))

    async def served(self, entries: Iterable[Entry]) -> dict[int, dict[str, Any]]:
        """The followed model's answers to these labels' trips, by position, as far as known."""
        labels = [entry for entry in entries if entry.kind == "label"]
        answers = {entry.position: entry.ballot for entry in labels if entry.ballot}
        if observed := [entry for entry in labels if entry.ballot is None]:
            stored = await self._followed.run_in_parts("answers", [e.trip_id for e in observed])
            found = zip(observed, stored, strict=True)
            answers |= {entry.position: orjson.loads(answer) for entry, answer in found if answer}
        return answers

    async def predicted_since(self, time: float) -> AsyncIterator[tuple[float, list[str]]]:
        """The ids of the pending trips, in groups, each with the time of its last prediction."""
        key, read = self._followed("pending"), self._client.zrangebyscore
        while first := await read(key, f"({time}", "+inf", 0, _BLOCK, withscores=True):
            # The trips of a batch share one time, so a group ends at a time and not at a count.
            last = first[-1][1]
            yield last, [trip_id.decode() for trip_id in await read(key, f"({time}", last)]
            time = last

    async def pending(self, trip_ids: Sequence[str]) -> AsyncIterator[Entry]:
        """Those that still await a label."""
        for some in _blocks(trip_ids):
            for found in (await look_up(self._followed, some)).values():
                if isinstance(found, Pending):
                    yield found.entry


def _blocks(items: Sequence[Any]) -> Iterable[Sequence[Any]]:
    return (items[start : start + _BLOCK] for start in range(0, len(items), _BLOCK))
