"""Shares and comparisons in everyday words, for the terminal, a spreadsheet and a public page."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ensemble.scores.shares import Shares
from modeshift.analyses.results import Comparison, Interval
from modeshift.reports.tables import Table

_OF = {"trips": "trips", "km": "kilometres", "co2": "CO2"}
_AMOUNTS = {"km": "Kilometres", "co2": "CO2, kg"}
_CAUSES = "total", "behaviour", "mix"
_ENDS = "estimate", "low", "high"
_INTERVALS = "Figures in brackets are 95% intervals: the true figure most likely lies between them."
_POPULATION = (
    "The population's interval takes these people for a fair sample. It cannot show whether those "
    "who took part travel differently from those who did not."
)
_FILLED_IN = (
    "The mode was given for {labelled:,} of the trips, and worked out from like trips for the "
    "rest. If those that were given are unusual, the intervals do not show it."
)


class Bar(NamedTuple):
    """In percent or in points."""

    name: str
    value: float
    low: float
    high: float


class Finding(NamedTuple):
    title: str
    summary: str
    """Two sentences."""
    chart_title: str
    bars: list[Bar]
    table: Table
    parts: Table | None
    caveats: list[str]
    records: Table
    """Every figure, unrounded, with a row for each part and mode."""


def of_shares(result: Shares, by: str | None) -> Finding:
    what, shares, measure = _OF[result["measure"]], result["shares"], result["measure"]
    modes = sorted(shares, key=lambda mode: -shares[mode]["estimate"])
    leading = [f"{mode} for {shares[mode]['estimate']:.0%}" for mode in modes[1:3]]
    first = (
        f"{modes[0]} accounts for {shares[modes[0]]['estimate']:.0%}" if modes else "none is known"
    )
    people = f" by {result['travellers']:,} travellers" if result["travellers"] else ""
    bars = [
        Bar(mode, 100 * its["estimate"], 100 * its["population_low"], 100 * its["population_high"])
        for mode, its in ((mode, shares[mode]) for mode in modes)
    ]
    doubt = max((max(bar.high - bar.value, bar.value - bar.low) for bar in bars), default=0)
    summary = (
        f"Of all {what}, {_and([first, *leading])}. This rests on {result['trips']:,} trips"
        f"{people}, and for the population as a whole each share is good to {doubt:.1f} points."
    )
    header = [
        "Mode",
        "Share of these trips" if measure == "trips" else "Share",
        "In the population",
    ]
    rows = [
        [mode, _share(its), _share(its, "population_")]
        + ([f"{its['amount']:,.0f}"] if "amount" in its else [])
        for mode, its in ((mode, shares[mode]) for mode in modes)
    ]
    parts = [
        [_name(part), part["travellers"] or part["trips"]]
        + [_share(part["shares"][mode], "population_") if part["shares"] else "" for mode in modes]
        for part in result["parts"]
    ]
    fields = ["estimate", "low", "high", "population_low", "population_high"]
    fields += ["amount"] * (measure != "trips")
    counts = ["trips", "labelled", "travellers", "labelling_travellers"]
    keys, wholes = _keys(result["parts"], by), _wholes(result)
    records = [
        [*map(part.get, keys), mode, *map(its.get, fields), *map(part.get, counts)]
        for part in wholes
        for mode, its in part["shares"].items()
    ]
    caveats = [_INTERVALS, _POPULATION, *result["notes"]]
    caveats += [_FILLED_IN.format(**result)] * (result["labelled"] < result["trips"])
    return Finding(
        f"Each mode's share of {what}",
        summary,
        f"Share of {what} in percent, with the 95% interval for the population",
        bars,
        (header + [_AMOUNTS.get(measure, "")] * (measure != "trips"), rows),
        _parts_table(result, keys, modes, parts),
        caveats,
        ([*keys.values(), "mode", *fields, *counts], records),
    )


def of_comparison(result: Comparison, by: str | None) -> Finding:
    what, changes = _OF[result["measure"]], result["changes"]
    modes = sorted(changes, key=lambda mode: -abs(changes[mode]["total"]["estimate"]))
    rows = [
        [mode, f"{its['before']:.1%}", f"{its['after']:.1%}"]
        + [_points(each) for each in (its["total"], its["behaviour"], its["mix"])]
        for mode, its in ((mode, changes[mode]) for mode in modes)
    ]
    parts = [
        [_name(part), part["travellers"] or part["trips"]]
        + [_points(part["changes"][mode]["behaviour"]) for mode in modes]
        for part in result["parts"]
    ]
    keys = _keys(result["parts"], by)
    fields = [
        cause if end == "estimate" else f"{cause}_{end}" for cause in _CAUSES for end in _ENDS
    ]
    records = [
        [*map(part.get, keys), mode, its["before"], its["after"]]
        + [its[cause][end] for cause in _CAUSES for end in _ENDS]
        + [part["trips"], part["travellers"], result["method"]]
        for part in _wholes(result)
        for mode, its in part["changes"].items()
    ]
    meaning = (
        "Behaviour is people choosing differently for the same kinds of trip. Mix is other people "
        "and other trips. Changes are in percentage points"
        + (", and the second table has those of behaviour." if parts else ".")
    )
    behaviour = [(mode, changes[mode]["behaviour"]) for mode in modes]
    return Finding(
        f"How each mode's share of {what} changed",
        _what_changed(result, modes[0]) if modes else "No mode has a share. Nothing is compared.",
        "Change of behaviour in percentage points, with its 95% interval",
        [Bar(m, 100 * b["estimate"], 100 * b["low"], 100 * b["high"]) for m, b in behaviour],
        (["Mode", "Before", "After", "Whole change", "Behaviour", "Mix"], rows),
        _parts_table(result, keys, [f"{mode}, behaviour" for mode in modes], parts),
        [meaning, _INTERVALS, *result["notes"]],
        (
            [*keys.values(), "mode", "before", "after", *fields, "trips", "travellers", "method"],
            records,
        ),
    )


def _what_changed(result: Comparison, largest: str) -> str:
    changes = result["changes"]
    clear = [mode for mode, its in changes.items() if _is_clear(its["behaviour"])]
    mode = max(clear, key=lambda each: abs(changes[each]["behaviour"]["estimate"]), default=largest)
    change, behaviour = changes[mode], changes[mode]["behaviour"]
    shares = (
        f"The share of {mode} was {change['before']:.1%} {result['earlier']}, and "
        f"{change['after']:.1%} {result['later']}"
    )
    if result["control"]:
        points = 100 * change["total"]["estimate"]
        shares += f", which is a change of {points:+.1f} points against the control group"
    if clear:
        least, most = sorted(abs(100 * end) for end in (behaviour["low"], behaviour["high"]))
        moved = "raised" if behaviour["estimate"] > 0 else "lowered"
        cause = (
            f"People choosing differently {moved} it by {abs(100 * behaviour['estimate']):.1f} "
            f"points ({least:.1f} to {most:.1f}), and the rest is other people and other trips."
        )
    elif _is_clear(change["mix"]):
        cause = "That comes from other people or other trips, with no clear change of behaviour."
    else:
        cause = "No mode shows a change of behaviour beyond what chance could give."
    return f"{shares}. {cause}"


def _is_clear(change: Interval) -> bool:
    return change["low"] > 0 or change["high"] < 0


def _share(share: Mapping[str, Any], prefix: str = "") -> str:
    low, high = share[f"{prefix}low"], share[f"{prefix}high"]
    interval = f" ({100 * low:.1f} to {100 * high:.1f})" if low < high else ""
    return f"{share['estimate']:.1%}{interval}"


def _points(change: Interval) -> str:
    estimate, low, high = (
        round(100 * x, 1) + 0.0 for x in (change["estimate"], change["low"], change["high"])
    )
    return f"{estimate:+.1f} ({low:+.1f} to {high:+.1f})"


def _and(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _name(part: Mapping[str, Any]) -> str:
    return ", ".join(part[key] or "not known" for key in ("period", "group") if key in part)


def _keys(parts: Sequence[Mapping[str, Any]], by: str | None) -> dict[str, str]:
    """Those by which the parts differ, each with its heading."""
    headings = {"period": "period", "group": by or "group"}
    return {key: heading for key, heading in headings.items() if parts and key in parts[0]}


def _wholes(result: Mapping[str, Any]) -> list[Any]:
    return [{**result, "period": "(all)", "group": "(all)"}, *result["parts"]]


def _parts_table(
    result: Mapping[str, Any], keys: Mapping[str, str], modes: list[str], rows: list[list[Any]]
) -> Table | None:
    counted = "Travellers" if result["travellers"] else "Trips"
    return ([", ".join(keys.values()), counted, *modes], rows) if rows else None
