"""The sums behind the mode shares: a hash for each table, which `shares.lua` adds to."""

from collections import defaultdict
from functools import lru_cache

import orjson

from ensemble.labels.share_sums import MOST_CELLS, MOST_TABLES, Cell, Changes, Table
from ensemble.labels.shares import SharesQuery
from service.store.connection import ModelKeys

_TABLES_A_READ = 100


def shares_argument(changes: Changes) -> bytes:
    tables = defaultdict(list)
    for (table, cell, pooled), amount in changes.items():
        # As text, since Lua would keep 14 digits of a number.
        tables[f"{table.day}:{table.by}"].append(
            (cell_field(cell), cell_field(pooled), repr(amount))
        )
    return orjson.dumps([MOST_TABLES, MOST_CELLS, tables])


@lru_cache(maxsize=4096)
def cell_field(cell: Cell) -> str:
    return orjson.dumps(tuple(cell)).decode()


async def read_sums(keys: ModelKeys, query: SharesQuery) -> dict[Table, dict[Cell, float]]:
    names = await keys.client.zrange(keys("shares"), 0, -1)
    tables = list(filter(query.reads, (Table(*name.decode().split(":", 1)) for name in names)))
    sums = {}
    for start in range(0, len(tables), _TABLES_A_READ):
        some, pipeline = tables[start:][:_TABLES_A_READ], keys.client.pipeline(transaction=False)
        for table in some:
            pipeline.hgetall(keys(f"shares:{table.day}:{table.by}"))
        for table, cells in zip(some, await pipeline.execute(), strict=True):
            sums[table] = {Cell(*orjson.loads(cell)): float(n) for cell, n in cells.items()}
    return sums
