"""Mode shares over all trips, from their probabilities and a sample of labels.

The mean probability is corrected by the weighted mean error on the labelled trips: the
prediction-powered inference of Angelopoulos et al. (2023), with the weights of Zrnic and Candès
(2024). The weights are normalised, since not everyone who is asked answers.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from math import isclose, sqrt
from typing import Literal, cast, get_args

from ensemble.errors import TripError, suggest
from ensemble.labels.share_sums import NO_TRIP, Cell, Table
from ensemble.scores.shares import Share, Shares, SharesOfTrips, SharesPart
from ensemble.trips.values import POOLED, code_key, name_key

Period = Literal["day", "week", "month"]
_Sums = defaultdict[tuple[str, str | None], float]

ASSUMPTION = (
    "People choose which of the trips that they are asked about to label. The intervals assume "
    "that the model errs in the same way on the trips that they leave unlabelled."
)
_Z = 1.959964


@dataclass(frozen=True)
class SharesQuery:
    """`since` and `until` are days, and both are included."""

    since: date | None = None
    until: date | None = None
    every: Period | None = None
    by: str | None = None

    def check(self, categories: Sequence[str]) -> None:
        if self.since and self.until and self.since > self.until:
            raise TripError("until", f"is before `since`, which is {self.since}")
        if self.every not in (None, *get_args(Period)):
            raise TripError("every", "must be day, week or month")
        if self.by is not None and name_key(self.by) not in map(name_key, categories):
            problem = f"{self.by!r} is not counted; list it in `shares_by` under [labels]"
            raise TripError("by", problem + suggest(self.by, categories))

    def reads(self, table: Table) -> bool:
        if table.by not in ("", name_key(self.by or "")):
            return False
        if not table.day:
            return not (self.since or self.until)
        return (self.since or date.min) <= date.fromisoformat(table.day) <= (self.until or date.max)

    def period_of(self, table: Table) -> str:
        if not self.every or not table.day:
            return ""
        day = date.fromisoformat(table.day)
        back = {"day": 0, "week": day.weekday(), "month": day.day - 1}[self.every]
        return (day - timedelta(back)).isoformat()


def estimate_shares(
    tables: Mapping[Table, Mapping[Cell, float]], modes: Iterable[str], query: SharesQuery
) -> Shares:
    """`modes` are those that have a slot in the model. Any other is pooled."""
    names = {code_key(mode): mode for mode in modes}
    whole: _Sums = defaultdict(float)
    parts: defaultdict[tuple[str, str], _Sums] = defaultdict(lambda: defaultdict(float))
    for table in sorted(filter(query.reads, tables)):
        period, is_part = query.period_of(table), table.by if query.by else query.every
        # In one order, so that the same sums always round in the same way.
        for cell, stored in sorted(tables[table].items(), key=lambda item: str(item[0][:])):
            name, amount = cell.amount(stored)
            mode = cell.mode and names.get(cell.mode, names.get(POOLED, POOLED))
            if not table.by:
                whole[name, mode] += amount
            if is_part:
                parts[period, cell.group][name, mode] += amount
    listed = _with_modes_of(whole, names.values())
    split: list[SharesPart] = []
    for (period, group), sums in sorted(parts.items()):
        part = cast(SharesPart, _estimate(sums, _with_modes_of(sums, listed)))
        if query.every:
            part["period"] = period or None
        if query.by:
            part["group"] = group or None
        if part["trips"] > 0:
            split.append(part)
    is_whole = round(whole["n", None]) >= round(whole["trips", None])
    return {
        **_estimate(whole, listed),
        "assumption": None if is_whole else ASSUMPTION,
        "parts": split,
    }


def _with_modes_of(sums: _Sums, modes: Iterable[str]) -> list[str]:
    return list(dict.fromkeys([*modes, *(mode for _, mode in sums if mode)]))


def _estimate(sums: _Sums, modes: list[str]) -> SharesOfTrips:
    predicted = max(round(sums["trips", None]), 0)
    known = round(sum(sums["known", mode] for mode in (*modes, NO_TRIP)) - sums["xknown", None])
    counts = {mode: _count(sums, mode, predicted) for mode in (*modes, NO_TRIP)}
    # Trips that were predicted by an empty model, and never labelled, belong to no mode.
    total = sum(max(counts[mode][0], 0) for mode in modes)
    shares: dict[str, Share] = {}
    for mode in modes if total > 0 else ():
        count, margin = counts[mode]
        estimate = max(count, 0) / total
        # A share also moves with the number of trips that turn out to be none.
        margin = (
            margin + (estimate * counts[NO_TRIP][1] if estimate * sums["we", NO_TRIP] else 0)
        ) / total
        low, high = max(estimate - margin, 0.0), min(estimate + margin, 1.0)
        shares[mode] = {"estimate": estimate, "low": low, "high": high}
    labelled = min(max(round(sums["labelled", None]), 0), predicted) + known
    return {"trips": predicted + known, "labelled": labelled, "shares": shares}


def _count(sums: _Sums, mode: str, predicted: int) -> tuple[float, float]:
    """How many of the trips took the mode, and the 95% margin of that."""
    count, labels = sums["known", mode] + sums["p", mode], round(sums["n", None])
    if not predicted:
        return count, 0.0
    w, ww, expanded = sums["w", None], sums["ww", None], predicted + sums["xtrips", None]
    if labels < 1 or min(w, ww, expanded) <= 0:
        return count, float("inf")
    mean = sums["we", mode] / w
    count += expanded * mean
    if labels >= predicted and isclose(w, expanded, rel_tol=0.5 / predicted):
        return count, 0.0
    if labels < 2:
        return count, float("inf")
    spread = sums["wwee", mode] - 2 * mean * sums["wwe", mode] + mean**2 * ww
    # The shares are those of these very trips, so the labelled ones are no longer in doubt.
    settled = sums["wee", mode] - mean**2 * w
    settled += sums["xee", mode] - 2 * mean * sums["xe", mode] + mean**2 * sums["x", None]
    settled *= min(w / expanded, 1)
    effective = w * w / ww
    variance = max(spread - settled, 0) / w**2 * labels / (labels - 1)
    # A rare mode that no label has shown yet would otherwise seem certain.
    variance += 2 * max(1 - labels / predicted, 0) / effective**2
    return count, expanded * _Z * sqrt(variance)
