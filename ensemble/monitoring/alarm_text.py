"""What an alarm says: each change once, in the survey's own names and units."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from drift.alarms import Drift
from drift.columns import Values, by_weight
from ensemble.scores.events import MovedColumn
from ensemble.trips.places import DISTANCE, PER_KM
from ensemble.trips.subjects import subject_of

Named = tuple[MovedColumn, ...]

_MOST_LISTED, _MOST_IN_TEXT = 12, 3
_TWINS_CORRELATION = 0.9
# In standard deviations. A mean that has moved less does not show what has changed.
_CLEAR_MOVE = 0.1


class Watched(NamedTuple):
    name: str
    column: int
    categories: tuple[str, ...] | None


class Finding(NamedTuple):
    text: str
    columns: list[MovedColumn]


def describe_drifts(
    drifts: Sequence[Drift],
    watched: Sequence[Watched],
    windows: Sequence[Values],
    weights: Sequence[Values],
    named: Named,
) -> Finding | None:
    """Leaves out the changes that are `named` already."""
    if not drifts:
        return None
    windows = [each[by_weight(own)] for each, own in zip(windows, weights, strict=True)]
    moved = [_describe(d, watched[d.column], [w[:, d.column] for w in windows]) for d in drifts]
    numbers = {w.name: windows[0][:, at] for at, w in enumerate(watched) if w.categories is None}
    moved = [new for new in moved if not any(_repeats(new, old, numbers) for old in named)]
    told: list[MovedColumn] = []
    # The user's own columns come first, so it is a derived twin that is left out.
    for new in sorted(
        moved, key=lambda each: (each["column"].startswith(PER_KM), each["column"] == DISTANCE)
    ):
        if not any(_repeats(new, old, numbers) for old in told[:_MOST_LISTED]):
            told.append(new)
    more = f", and {len(told) - _MOST_IN_TEXT} more" if len(told) > _MOST_IN_TEXT else ""
    text = "; ".join(each["text"] for each in told[:_MOST_IN_TEXT]) + more
    return Finding(text, moved[:_MOST_LISTED]) if moved else None


def _repeats(new: MovedColumn, old: MovedColumn, numbers: dict[str, Values]) -> bool:
    """Whether they are one change: of one column, one derived from the other, or near copies."""
    names = new["column"], old["column"]
    is_derived = names[0].startswith(PER_KM) and names[1] == DISTANCE
    is_same = is_derived or len({name.removeprefix(PER_KM) for name in names}) == 1
    if "missing" in (new["measure"], old["measure"]):
        return is_same and (new["measure"], new["direction"]) == (old["measure"], old["direction"])
    if is_same or not all(name in numbers for name in names):
        return is_same
    both = np.array([numbers[name] for name in names])
    both = both[:, ~np.isnan(both).any(axis=0)]
    vary = both.size and np.ptp(both, axis=1).all()
    return bool(vary and abs(np.corrcoef(both)[0, 1]) >= _TWINS_CORRELATION)


def _describe(drift: Drift, watched: Watched, windows: Sequence[Values]) -> MovedColumn:
    measure: Literal["missing", "share", "mean"] = "share"
    name, category = subject_of(watched.name).name, None
    before, after = drift.before, drift.after
    missing = [float(np.isnan(each).mean()) for each in windows]
    # Values that go missing pull every other share of their column along.
    if np.isnan(drift.value) or abs(missing[1] - missing[0]) >= abs(after - before) * 0.9:
        measure, (before, after) = "missing", missing
        text = f"{name} is missing in {after:.0%} of trips, from {before:.0%}"
    elif watched.categories is None and (means := _clear_means(windows, after < before)):
        measure, (before, after) = "mean", means
        is_telling = before > 0 and after >= 0 and abs(after / before - 1) >= 0.01
        change = f" ({after / before - 1:+.0%})" if is_telling else ""
        text = f"{name} averages {_figure(after)}, from {_figure(before)}{change}"
    else:
        known = watched.categories
        category = f"at most {drift.value:,g}" if known is None else known[int(drift.value)]
        text = f"{name} is {category} in {after:.0%} of trips, from {before:.0%}"
    return {
        "column": watched.name,
        "kind": "target" if watched.column < 0 else "feature",
        "measure": measure,
        "category": category,
        "direction": "up" if after > before else "down",
        "before": float(f"{before:.6g}"),
        "after": float(f"{after:.6g}"),
        "effect": round(drift.effect, 3),
        "p_value": drift.p_value,
        "text": text,
    }


def _clear_means(windows: Sequence[Values], has_risen: bool) -> tuple[float, float] | None:
    """Before and after, if they show the change that the shares do."""
    present = [each[~np.isnan(each)].astype(np.float64) for each in windows]
    if not all(map(len, present)):
        return None
    before, after = (float(each.mean()) for each in present)
    move = after - before if has_risen else before - after
    is_clear = move >= _CLEAR_MOVE * np.concatenate(present).std()
    return (before, after) if is_clear and _figure(before) != _figure(after) else None


def _figure(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"
