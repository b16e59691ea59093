"""Writing a batch of trips whole or not at all, in steps that hold Redis up only briefly.

Each part is checked and stored under a key that expires. The last part makes the batch whole, and
from then on it is certain to be written: by its sender, by any script that has to wait for it, or
after a kill by the model's leader.
"""

import asyncio
import secrets
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, TypeVar

from ensemble.labels.share_sums import Changes
from service.store.connection import ITEMS_A_CALL, ModelKeys
from service.store.label_log import Argument, LabelLog
from service.store.shares import shares_argument

Item = TypeVar("Item")
BatchKind = Literal["predicted", "observed"]

_BYTES_A_PART = 1 << 20


async def write_batch(
    keys: ModelKeys,
    kind: BatchKind,
    limits: Sequence[Argument],
    trips: Iterable[Item],
    arguments_of: Callable[[Item, Changes], Sequence[Argument]],
) -> tuple[bytes, int]:
    """Returns the outcome of `send_part.lua`, and a log position that covers the batch."""
    parts: list[list[Argument]] = []
    part: list[Argument] = []
    changes, count, size = Changes(), 0, 0
    for trip in trips:
        if count == ITEMS_A_CALL or size > _BYTES_A_PART:
            parts.append([shares_argument(changes), *limits, *part])
            part, changes, count, size = [], Changes(), 0, 0
            await asyncio.sleep(0)
        part += (arguments := arguments_of(trip, changes))
        count, size = count + 1, size + sum(len(a) for a in arguments if isinstance(a, bytes))
    parts.append([shares_argument(changes), *limits, *part])
    token = secrets.token_hex(8) if len(parts) > 1 else ""
    for number, part in enumerate(parts, 1):
        outcome, position = await keys.run("send_part", kind, token, number, len(parts), *part)
        if outcome != b"accepted" or len(parts) == 1:
            return outcome, position
    await keys.finish_batch()
    return outcome, (await LabelLog(keys).counts())["accepted"]
