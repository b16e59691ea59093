"""The sums behind the mode shares: a hash for each table, which `shares.lua` adds to."""

from datetime import UTC, datetime
from functools import lru_cache

import orjson

from ensemble.labels.share_query import SharesQuery
from ensemble.labels.share_sums import (
    MOST_TABLES,
    Cell,
    Changes,
    Row,
    Table,
    Term,
    cells_of,
    day_number,
)
from service.store.connection import ModelKeys

_TABLES_A_READ = 30


def shares_argument(changes: Changes) -> bytes:
    rows = [
        (
            f"{row.table.day}:{row.table.by}",
            row.in_digits,
            row.most_cells,
            # As text, since Lua would keep 14 digits of a number.
            [(*_fields(row, term), repr(amount)) for term, amount in terms.items()],
        )
        for row, terms in changes.items()
    ]
    return orjson.dumps([MOST_TABLES, day_number(datetime.now(UTC).date().isoformat()), rows])


@lru_cache(maxsize=16_384)
def _fields(row: Row, term: Term) -> tuple[str, ...]:
    return tuple(map(cell_field, cells_of(row, term)))


def cell_field(cell: Cell) -> str:
    return orjson.dumps(tuple(cell)).decode()


@lru_cache(maxsize=16_384)
def _cell_in(field: bytes) -> Cell:
    return Cell(*orjson.loads(field))


async def read_sums(keys: ModelKeys, query: SharesQuery) -> dict[Table, dict[Cell, float]]:
    names = await keys.client.zrange(keys("shares"), 0, -1)
    tables = list(filter(query.reads, (Table(*name.decode().split(":", 1)) for name in names)))
    sums = {}
    for start in range(0, len(tables), _TABLES_A_READ):
        some, pipeline = tables[start:][:_TABLES_A_READ], keys.client.pipeline(transaction=False)
        for table in some:
            pipeline.hgetall(keys(f"shares:{table.day}:{table.by}"))
        for table, cells in zip(some, await pipeline.execute(), strict=True):
            sums[table] = {_cell_in(cell): float(n) for cell, n in cells.items()}
    return sums
