"""Deleting a model, in steps that any process can finish.

A deletion changes the name's mark. A process holds the mark that it saw when it opened the model,
and `keys.lua` refuses each script that carries an older one. So nothing of a deleted model is
written again, even under a new model of the same name.
"""

import secrets
from collections.abc import Sequence
from typing import Any

from redis.exceptions import ResponseError

from ensemble.errors import ServiceError
from service.store.connection import ModelKeys
from service.store.directory import Directory
from service.store.rewrite import ask_for_rewrite

_KEYS_A_STEP = 1000


class ModelDeleted(ServiceError):
    def __init__(self, name: str) -> None:
        super().__init__(404, f"model {name!r} has been deleted", field="name")


class OpenedKeys(ModelKeys):
    """The keys of a model, for as long as it is not deleted. `corner` names a part of them."""

    def __init__(self, client: Any, model: str, mark: str, corner: str = "") -> None:
        super().__init__(client, model)
        self.mark = mark
        self.prefix += corner
        self._declared = self.prefix, self(f"absent:{mark}")

    async def run(self, script: str, *arguments: bytes | str | float) -> Any:
        try:
            return await super().run(script, *arguments)
        except ResponseError as error:
            if str(error).startswith("DELETED"):
                raise ModelDeleted(self.model) from None
            raise


async def read_marks(client: Any, names: Sequence[str]) -> list[str]:
    """That of a name which was never deleted is empty."""
    return [(await client.get(f"modeshift:deleted:{{{name}}}") or b"").decode() for name in names]


def is_unfinished(mark: str) -> bool:
    return mark.startswith("begun:")


async def begin_deletion(client: Any, name: str) -> str:
    mark: bytes = await ModelKeys(client, name).run("begin_deletion", secrets.token_hex(8))
    return mark.decode()


async def finish_deletion(client: Any, directory: Directory, name: str, mark: str) -> None:
    """The name stays in the directory until its keys are gone, so a census finds what is left."""
    keys, found = ModelKeys(client, name), True
    while found:  # Again, since a scan can miss keys that move within a cluster.
        found, some = False, []
        async for key in client.scan_iter(match=keys("*"), count=_KEYS_A_STEP):
            found = True
            some.append(key)
            if len(some) == _KEYS_A_STEP:
                if await keys.run("delete_keys", mark, *some) is None:
                    return
                some = []
        if some and await keys.run("delete_keys", mark, *some) is None:
            return
    await ask_for_rewrite(client)
    await directory.remove(name)
    await keys.run("end_deletion", mark)
