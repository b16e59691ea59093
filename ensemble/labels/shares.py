"""Mode shares over all trips, from their probabilities and a sample of labels.

The mean probability is corrected by the weighted mean error on the labelled trips: the
prediction-powered inference of Angelopoulos et al. (2023), with the weights of Zrnic and Candès
(2024). The weights are normalised, since not everyone who is asked answers.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf, isclose
from typing import cast

import numpy as np

from drift.totals import Estimate, Labelling, Totals
from ensemble.labels.settings import ShareSettings
from ensemble.labels.share_answers import ASSUMPTION, Counts, Figures, Scale, answer
from ensemble.labels.share_query import SharesQuery
from ensemble.labels.share_sums import BY_LOT, BY_TRAVELLER, NO_TRIP, Cell, Table
from ensemble.labels.traveller_evidence import LotSums, TravellerCounts
from ensemble.scores.shares import Shares, SharesOfTrips, SharesPart
from ensemble.trips.values import POOLED, code_key

_Sums = defaultdict[tuple[str, str | None], float]

_Z = 1.959964


@dataclass
class _Part:
    """The tables' sums for some days, and perhaps one group."""

    sums: _Sums = field(default_factory=lambda: defaultdict(float))
    lots: LotSums = field(default_factory=LotSums)
    travellers: TravellerCounts = field(default_factory=TravellerCounts)

    def add(self, kind: str, name: str, mode: str | None, amount: float) -> None:
        if kind == BY_TRAVELLER:
            self.travellers.add(name, amount)
        elif kind == BY_LOT:
            self.lots.add(name, mode, amount)
        else:
            self.sums[name, mode] += amount


def estimate_shares(
    tables: Mapping[Table, Mapping[Cell, float]],
    modes: Iterable[str],
    query: SharesQuery,
    settings: ShareSettings | None = None,
) -> Shares:
    """`modes` are those that have a slot in the model. Any other is pooled."""
    names, settings = {code_key(mode): mode for mode in modes}, settings or ShareSettings()
    whole, parts = _Part(), defaultdict[tuple[str, str], _Part](_Part)
    everyone = defaultdict[str, TravellerCounts](TravellerCounts)
    for kind, category, period, cells in _merged(tables, query):
        is_part = category if query.by else query.every
        # In one order, so that the same sums always round in the same way.
        for cell in sorted(cells, key=lambda cell: (*cell[:2], cell.mode or "")):
            name, amount = cell.amount(cells[cell])
            mode = cell.mode and names.get(cell.mode, names.get(POOLED, POOLED))
            if not category:
                whole.add(kind, name, mode, amount)
            if is_part:
                parts[period, cell.group].add(kind, name, mode, amount)
            if is_part and kind == BY_TRAVELLER:
                everyone[period].add(name, amount)
    listed = _with_modes_of(whole.sums, names.values())
    split: list[SharesPart] = []
    for (period, group), its in sorted(parts.items()):
        scale = Scale([*_with_modes_of(its.sums, listed), NO_TRIP], query.measure, settings)
        part = cast(SharesPart, _estimate(its, scale, everyone[period]))
        if query.every:
            part["period"] = period or None
        if query.by:
            part["group"] = group or None
        if part["trips"] > 0:
            split.append(part)
    is_whole = round(whole.sums["n", None]) >= round(whole.sums["trips", None])
    return {
        **_estimate(whole, Scale([*listed, NO_TRIP], query.measure, settings), whole.travellers),
        "measure": query.measure,
        "assumption": None if is_whole else ASSUMPTION,
        "parts": split,
    }


def _merged(
    tables: Mapping[Table, Mapping[Cell, float]], query: SharesQuery
) -> list[tuple[str, str, str, dict[Cell, float]]]:
    """The cells of each kind of table, category and period, summed over its days."""
    merged = defaultdict[tuple[str, str, str], dict[Cell, float]](dict)
    for table in sorted(filter(query.reads, tables)):
        period = query.period_of(table.day)
        cells = merged[table.kind, table.category, period]
        for cell, stored in tables[table].items():
            cells[cell] = cells.get(cell, 0) + stored
    return [(*key, cells) for key, cells in sorted(merged.items())]


def _with_modes_of(sums: _Sums, modes: Iterable[str]) -> list[str]:
    return list(dict.fromkeys([*modes, *(mode for _, mode in sums if mode)]))


def _estimate(part: _Part, scale: Scale, everyone: TravellerCounts) -> SharesOfTrips:
    sums, lots = part.sums, part.lots
    predicted = max(round(sums["trips", None]), 0)
    known = round(sum(sums["known", mode] for mode in scale.modes) - sums["xknown", None])
    counts = Counts(
        trips=predicted + known,
        labelled=min(max(round(sums["labelled", None]), 0), predicted) + known,
        with_traveller=round(lots.total("n")),
        with_distance=round(lots.total("kn")),
        travellers=part.travellers.count(everyone),
        labelling_travellers=part.travellers.count(everyone, labelling=True),
    )
    figures = _of_trips if scale.measure == "trips" else _of_kilometres
    return answer(scale, counts, figures(part, scale, counts, predicted))


def _of_trips(part: _Part, scale: Scale, counts: Counts, predicted: int) -> Figures:
    sums, modes, labelling = part.sums, scale.modes, part.travellers.labelling()
    amounts, variances, by_trip = np.array([_count(sums, mode, predicted) for mode in modes]).T
    total = (np.maximum(amounts, 0) * scale.factors).sum() or 1.0
    shares = np.maximum(amounts, 0) / total
    if sums["we", NO_TRIP] and np.isfinite(variances[-1]):
        # A share also moves with the number of trips that turn out to be none.
        variances = (variances**0.5 + shares * variances[-1] ** 0.5) ** 2
    independent = variances / total**2
    n, unnamed = max(counts.trips, 1), 1 - counts.with_traveller / max(counts.trips, 1)
    effective = (n + sums["xv", None]) ** 2 / max(n + sums["xvv", None], 1e-300)
    sampling = shares * np.maximum(1 - shares, 0) / np.clip(effective - 1, 1e-9, n)
    if not counts.with_traveller:
        return Figures(amounts, _Z * independent**0.5, _Z * (sampling + independent) ** 0.5, 0)
    lots = part.lots.totals(modes)
    totals = _with_the_rest(lots, sums, modes)

    def by_lot(estimate: Callable[[Totals], Estimate]) -> Estimate:
        value, influence, _ = estimate(totals).shares(scale.factors)
        # The last row's trips are each a traveller of their own, and count as that.
        named = max(estimate(lots).freedom + 1, 1)
        freedom = 1 / ((1 - unnamed) ** 2 / named + max(unnamed, 0) / n) - 1
        return Estimate(value, influence[:-1], freedom)

    sample, population = by_lot(Totals.in_sample), by_lot(Totals.in_population)
    by_trip *= part.lots.total("ww") / (sums["ww", None] or 1) / total**2
    margins = labelling.margin(independent, by_trip, sample)
    rest = _Z * (unnamed * (sampling + independent)) ** 0.5 if unnamed > 0 else 0
    return Figures(amounts, margins, np.hypot(population.margin, rest), population.freedom + 1)


def _with_the_rest(lots: Totals, sums: _Sums, modes: Sequence[str]) -> Totals:
    """With a last row for the trips that have no traveller."""
    everyone = (
        np.array([sums["known", mode] + sums["p", mode] for mode in modes]),
        sums["trips", None] + sums["xtrips", None],
        np.array([sums["we", mode] for mode in modes]),
        sums["w", None],
    )
    pairs = zip(lots, everyone, strict=True)
    return Totals(*(np.append(own, [whole - own.sum(axis=0)], axis=0) for own, whole in pairs))


def _of_kilometres(part: _Part, scale: Scale, counts: Counts, predicted: int) -> Figures:
    """Trips with no traveller are in the lots too, so the lots are all that it takes."""
    totals, labels = part.lots.totals(scale.modes, "k"), round(part.sums["n", None])
    amounts = totals.in_sample()
    sample, population = (each.shares(scale.factors) for each in (amounts, totals.in_population()))
    exposure, travellers = part.travellers.labelling()
    unlabelled = max(1 - labels / predicted, 0) if totals.predicted.any() and predicted else 0
    none = np.zeros(len(scale.modes))
    labelling = Labelling(max(exposure, unlabelled), travellers or labels)
    margins = labelling.margin(none, none, sample)
    return Figures(amounts.value, margins, population.margin, population.freedom + 1)


def _count(sums: _Sums, mode: str, predicted: int) -> tuple[float, float, float]:
    """How many of the trips took the mode, and the variance of that if trips were independent.

    The last is the variance before it is allowed for that the labelled trips are in no doubt.
    """
    count, labels = sums["known", mode] + sums["p", mode], round(sums["n", None])
    if not predicted:
        return count, 0.0, 0.0
    w, ww, expanded = sums["w", None], sums["ww", None], predicted + sums["xtrips", None]
    if labels < 1 or min(w, ww, expanded) <= 0:
        return count, inf, 0.0
    mean = sums["we", mode] / w
    count += expanded * mean
    if labels >= predicted and isclose(w, expanded, rel_tol=0.5 / predicted):
        return count, 0.0, 0.0
    if labels < 2:
        return count, inf, 0.0
    spread = sums["wwee", mode] - 2 * mean * sums["wwe", mode] + mean**2 * ww
    settled = sums["wee", mode] - mean**2 * w
    settled += sums["xee", mode] - 2 * mean * sums["xe", mode] + mean**2 * sums["x", None]
    settled *= min(w / expanded, 1)
    effective = w * w / ww
    variance = max(spread - settled, 0) / w**2 * labels / (labels - 1)
    # A rare mode that no label has shown yet would otherwise seem certain.
    variance += 2 * max(1 - labels / predicted, 0) / effective**2
    return count, expanded**2 * variance, (expanded / w) ** 2 * max(spread, 0)
