"""A file's trips by period and by group, and the groups that are too small to publish."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ensemble.labels.share_answers import Counts
from ensemble.labels.share_query import SharesQuery
from modeshift.analyses.trips import Rows, Trips

FEWEST_TRAVELLERS = 5


def chosen(trips: Trips, query: SharesQuery) -> Rows:
    if not (query.since or query.until):
        return np.arange(len(trips.all))
    days = trips.days("--since" if query.since else "--until")
    return np.flatnonzero(list(map(query.has_day, days)))


def parts_of(trips: Trips, query: SharesQuery, rows: Rows) -> Iterator[tuple[dict[str, Any], Rows]]:
    """Each with its `period` and `group`, as far as those are asked for."""
    keys = {}
    if query.every:
        days = trips.days("--every")
        periods = {day: query.period_of(day) for day in set(days)}
        keys["period"] = [periods[day] for day in days]
    if query.by:
        keys["group"] = trips.column(query.by, "--by")
    parts = defaultdict(list)
    for row in rows.tolist() if keys else ():
        parts[tuple(cells[row] for cells in keys.values())].append(row)
    for values in sorted(parts, key=lambda values: list(map(_in_order, values))):
        named = {key: value or None for key, value in zip(keys, values, strict=True)}
        yield named, np.array(parts[values])


def travellers_in(trips: Trips, rows: Rows) -> int:
    """A trip with no id counts as a traveller."""
    return len(np.unique(trips.travellers[rows]))


def counts_of(trips: Trips, rows: Rows) -> Counts:
    named, labelled = rows[trips.has_traveller[rows]], trips.is_labelled
    return Counts(
        trips=len(rows),
        labelled=int(labelled[rows].sum()),
        with_traveller=len(named),
        with_distance=int(trips.has_distance[rows].sum()),
        travellers=travellers_in(trips, named),
        labelling_travellers=travellers_in(trips, named[labelled[named]]),
    )


def withheld_note(groups: int, fewest: int) -> list[str]:
    subject = "1 group is" if groups == 1 else f"{groups:,} groups are"
    return [f"{subject} withheld for having fewer than {fewest} travellers."] * (groups > 0)


def _in_order(value: str) -> tuple[int, str]:
    """Whole numbers by their size."""
    return (len(value), value) if value.isdecimal() else (10**6, value.casefold())
