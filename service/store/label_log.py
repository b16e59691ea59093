"""The log of labelled trips: the one record from which a model can be made again."""

from dataclasses import dataclass
from typing import Any, Self

import orjson

from ensemble.data.trip import Trip
from service.store.connection import ModelKeys
from service.store.summary import Summary, read_summary


@dataclass(frozen=True, slots=True)
class Entry:
    position: int
    trip_id: str
    mode: str
    trip: Trip
    ballot: dict[str, Any] | None
    """None if the trip came with its label, and is the learner's to predict."""

    @classmethod
    def from_stream(cls, stream_id: bytes, fields: dict[bytes, bytes]) -> Self:
        return cls(
            position=int(stream_id.partition(b"-")[0]),
            trip_id=fields[b"id"].decode(),
            mode=fields[b"mode"].decode(),
            trip=orjson.loads(fields[b"trip"]),
            ballot=orjson.loads(fields.get(b"ballot", b"null")),
        )


class LabelLog:
    """Positions count from 1 with no gap, so a model's position is also its count of labels."""

    def __init__(self, keys: ModelKeys) -> None:
        self._keys = keys

    async def read(self, after: int, most: int, wait_ms: int | None = None) -> list[Entry]:
        streams = {self._keys("log"): f"{after}-0"}
        reply = await self._keys.client.xread(streams, count=most, block=wait_ms)
        return [Entry.from_stream(*item) for item in reply[0][1]] if reply else []

    async def first_position(self) -> int:
        """That of the oldest entry which has not been trimmed."""
        # Counted first, or a label that came between the two reads would pass for a trimmed one.
        accepted = (await self.counts())["accepted"]
        oldest = await self.read(after=0, most=1)
        return oldest[0].position if oldest else accepted + 1

    async def counts(self) -> dict[str, int]:
        stored = await self._keys.client.hgetall(self._keys("counts"))
        counts = dict.fromkeys(("accepted", "learnt", "duplicate", "unknown"), 0)
        return counts | {name.decode(): int(count) for name, count in stored.items()}

    async def has_summary(self) -> bool:
        return bool(await self._keys.client.exists(self._keys("summary")))

    async def summary(self) -> Summary | None:
        """The schema and the ledger, as at the last snapshot. Raises `UnusableSummary`."""
        text = await self._keys.client.get(self._keys("summary"))
        return None if text is None else read_summary(text)
