"""`modeshift trips`."""

import sys
from argparse import Namespace
from contextlib import nullcontext
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ensemble.labels.trip_table import OWN_COLUMNS
from ensemble.trips.values import code_text, name_key
from modeshift.cli.outputs import write_table, writing
from modeshift.cli.terminal import warn
from modeshift.client import Client
from modeshift.wording import counted


def trips(options: Namespace) -> None:
    path = options.output
    with writing(path) if path else nullcontext(sys.stdout) as output:
        with Client(options.url, model=options.model, retries=3) as client:
            rows, in_shares = client.trips(), client.shares()["trips"]
        columns: dict[str, list[Any]] = {name: [None] * len(rows) for name in OWN_COLUMNS}
        spellings = {name: name for name in OWN_COLUMNS}
        for at, row in enumerate(rows):
            for name, value in row.items():
                if (spelt := spellings.setdefault(name_key(name), name)) not in columns:
                    columns[spelt] = [None] * len(rows)
                columns[spelt][at] = value
        if path and path.suffix.lower() == ".parquet":
            pq.write_table(pa.table({n: _typed(c) for n, c in columns.items()}), output.buffer)
        else:
            write_table(output, list(columns), list(zip(*columns.values(), strict=True)))
    if in_shares > len(rows):
        warn(
            f"wrote {counted(len(rows), 'trip')}, and /shares counts {in_shares:,}; the others "
            "were no trips, have expired, or have been retracted or trimmed from the log"
        )


def _typed(cells: list[Any]) -> pa.Array:
    """A column with several kinds of value becomes text."""
    if len(kinds := set(map(type, cells)) - {type(None)}) == 1 or kinds == {int, float}:
        return pa.array(cells)
    return pa.array([None if cell is None else code_text(cell) for cell in cells], pa.string())
