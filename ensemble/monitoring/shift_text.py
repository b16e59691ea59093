"""A shift as an event, in the survey's own names and units."""

from itertools import islice
from math import isinf
from typing import Any

import numpy as np

from drift.ranges import Range
from drift.shifts import Change, Shift, Trips
from ensemble.members.base import MemberContext
from ensemble.monitoring.reference import Reference
from ensemble.scores.events import Condition
from ensemble.trips.schema import Column
from ensemble.trips.subjects import subject_of
from ensemble.trips.trip import day_of

_MODES_NAMED = 3
# Labels come out of order, so the date is the middle one of this many.
_LABELS_FOR_A_DATE = 21


def shift_details(
    shift: Shift, reference: Reference, after: Trips, context: MemberContext, since: int
) -> dict[str, Any]:
    """`since` is the first trip of the cache that came after the change."""
    modes, columns = context.schema.modes, context.schema.describe()
    ranges = _merged(shift.group)
    group = [
        _condition(each, columns[reference.columns[each.column]], after.values[:, each.column])
        for each in ranges
    ]
    fields, when = beginning(context, since)
    members = after[after.inside(shift.group)]
    shares = (members.weights[:, None] * members.taken).sum(axis=0) / members.weights.sum()
    changes = dict(zip(modes, shift.changes, strict=True))
    return {
        **fields,
        "features": [each["feature"] for each in group],
        "group": group,
        "trips": len(members),
        "travellers": shift.travellers,
        "changes": {mode: round(c.estimate, 4) for mode, c in changes.items()},
        "intervals": {mode: [round(c.low, 4), round(c.high, 4)] for mode, c in changes.items()},
        "shares": dict(zip(modes, shares.round(4).tolist(), strict=True)),
        "text": _sentence(when, group, changes, shift.travellers),
    }


def beginning(context: MemberContext, since: int) -> tuple[dict[str, Any], str]:
    """An event's fields for the cache's trip at which a change began, and the same in words."""
    cache = context.cache
    near = range(max(since - _LABELS_FOR_A_DATE // 2, cache.oldest), cache.count)
    times = list(islice(filter(None, (cache.answer(at).time for at in near)), _LABELS_FOR_A_DATE))
    label = context.ledger.labels - (cache.count - since)
    if not times or (day := day_of(float(np.median(times)))) is None:
        return {"since": label}, f"label {label:,}"
    return {"since": label, "since_date": day.isoformat()}, f"{day.day} {day:%B %Y}"


def _merged(ranges: tuple[Range, ...]) -> list[Range]:
    """Two ranges of one column are one."""
    merged: dict[int, Range] = {}
    for each in ranges:
        known = merged.get(each.column, each)
        merged[each.column] = Range(
            each.column, max(known.low, each.low), min(known.high, each.high)
        )
    return list(merged.values())


def _condition(span: Range, column: Column, values: Any) -> Condition:
    name, said, (_, low, high) = column.name, subject_of(column.name).name, span
    if column.categories is not None:
        category = column.categories[round(high - 0.5)]
        return {"feature": name, "category": category, "text": f"{said} is {category}"}
    inside = np.unique(values[(values > low) & (values <= high)])
    limits = [f"{w} {_figure(x)}" for w, x in (("over", low), ("at most", high)) if not isinf(x)]
    text = _figure(inside[0]) if len(inside) == 1 else " and ".join(limits)
    over, up_to = (None if isinf(limit) else limit for limit in (low, high))
    return {"feature": name, "over": over, "at_most": up_to, "text": f"{said} is {text}"}


def _sentence(
    when: str, group: list[Condition], changes: dict[str, Change], travellers: int | None
) -> str:
    whose = "trips where " + " and ".join(c["text"] for c in group) if group else "all trips"
    by_size = sorted(changes.items(), key=lambda item: -abs(item[1].estimate))
    (mode, main), *others = by_size[:_MODES_NAMED]
    sign = 100 if main.estimate > 0 else -100
    low, high = sorted(round(sign * limit) for limit in (main.low, main.high))
    text = f"Since about {when}, among {whose}, the share of {mode} is "
    text += f"{in_points(main.estimate)} than before ({low} to {high})"
    sure = [f"that of {mode} {in_points(c.estimate)}" for mode, c in others if c.low * c.high > 0]
    text += "".join(f", {'and ' * (each is sure[-1])}{each}" for each in sure)
    return f"{text}. This rests on {travellers:,} people." if travellers else f"{text}."


def in_points(change: float) -> str:
    points = round(abs(change) * 100)
    return f"{points} point{'s' * (points != 1)} {'higher' if change > 0 else 'lower'}"


def _figure(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"
