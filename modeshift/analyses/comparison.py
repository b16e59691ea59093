"""Comparing two periods or waves of a file."""

import csv
import warnings
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple, cast

import numpy as np

from drift.totals import Estimate
from ensemble.errors import ConfigError, SurveyError, suggest
from ensemble.labels.share_answers import Scale, notes
from ensemble.labels.share_query import Measure, Period, SharesQuery
from ensemble.monitoring.calendar_columns import is_calendar
from modeshift.analyses.decomposition import Decomposition, Periods
from modeshift.analyses.expectations import Expectations
from modeshift.analyses.mode_shares import open_trips
from modeshift.analyses.parts import (
    FEWEST_TRAVELLERS,
    chosen,
    counts_of,
    parts_of,
    travellers_in,
    withheld_note,
)
from modeshift.analyses.results import Changes, Comparison, ComparisonPart, Interval, ModeChange
from modeshift.analyses.trips import File, Rows, Trips
from modeshift.config.loading import ConfigSource
from modeshift.guessing.leaks import leaking_features
from modeshift.in_process.arguments import as_day
from modeshift.survey.loaded import canonical
from modeshift.survey.settings import as_columns
from modeshift.wording import quoted

_JUDGED_TRIPS = 4000
_METHODS = {
    "same travellers": "{} who gave their modes in both periods were each compared with their own "
    "past. They are taken to stand for those who joined or left.",
    "like trips": "Too few people took part in both periods, so like trips of {} were compared. "
    "If the people differ in ways that were not recorded, that counts as behaviour.",
}
_NO_CONTROL = (
    "This cannot tell why behaviour changed. The season, the weather, prices and any change in "
    "how trips were recorded all count as behaviour, as much as a scheme does."
)
_CONTROL = (
    "Each change is less that of the control group ({}). That removes what both groups share, "
    "such as the season, but only if they would otherwise have moved alike."
)


class _Split(NamedTuple):
    periods: Periods
    earlier: str
    later: str
    column: str = ""


def compare(
    path: File,
    config: ConfigSource = None,
    *,
    split: date | str,
    control: str | None = None,
    household: str | Sequence[str] = (),
    since: date | str | None = None,
    until: date | str | None = None,
    every: Period | None = None,
    by: str | None = None,
    measure: Measure = "trips",
    min_travellers: int = FEWEST_TRAVELLERS,
    **options: Any,
) -> Comparison:
    """Split each mode's change between two periods into behaviour and mix.

    `split` is the later period's first day, or "COL=A,B". `control` is "COL=VALUE", and names a
    group that a scheme left untouched. The other arguments are those of `shares`.
    """
    query = SharesQuery(as_day(since, "since"), as_day(until, "until"), every, by, measure)
    trips = open_trips(path, config, options, household, query)
    halves = _split(trips, str(split))
    periods = halves.periods.among(chosen(trips, query))
    untouched = _control(trips, control) if control else np.array([], np.intp)
    touched = np.setdiff1d(periods.both, untouched)
    groups = {"outside the control group ": touched, "of the control group ": untouched}
    for whose, rows in groups.items() if control else [("", touched)]:
        for its, name in zip(periods.among(rows), halves[1:3], strict=True):
            if not trips.label_weights[its].any():
                problem = f"no trip {whose}has a mode and a weight {name}"
                raise SurveyError(f"{trips.survey.name}: {problem}; check --split")

    expectations = Expectations(trips, [halves.column, *as_columns(household), *_unfit(trips)])
    expectations.forget_period(*periods)
    decomposition = Decomposition(trips, periods, expectations)
    scale = Scale(trips.modes, measure, trips.config.shares)

    def changes(its: Periods) -> Changes:
        return _changes(trips, decomposition, scale, its, untouched)

    parts = list(_parts(trips, query, periods))
    shown = [
        cast(ComparisonPart, {**changes(its), **keys})
        for keys, its in parts
        if min(travellers_in(trips, rows) for rows in its.among(touched)) >= max(min_travellers, 1)
    ]
    whole, evidence = changes(periods), decomposition.evidence(periods)
    people = f"{whole['travellers']:,} travellers" if whole["travellers"] else "different people"
    said = [_METHODS[decomposition.method].format(people)]
    said.append(_CONTROL.format(control) if control else _NO_CONTROL)
    said += notes(scale, counts_of(trips, periods.both), travellers_in(trips, evidence))
    return {
        **whole,
        "method": decomposition.method,
        "measure": measure,
        "earlier": halves.earlier,
        "later": halves.later,
        "control": control,
        "notes": said + withheld_note(len(parts) - len(shown), min_travellers),
        "parts": shown,
    }


def _split(trips: Trips, split: str) -> _Split:
    column, is_column, values = split.partition("=")
    if is_column:
        if len(names := next(csv.reader([values], skipinitialspace=True), [])) != 2:
            raise ConfigError(f"--split {column}= needs two values, the earlier first: A,B")
        earlier, later = (_rows_with(trips, column, name, "--split") for name in names)
        if np.array_equal(earlier, later):
            raise ConfigError(f"--split {column}= needs two different values")
        described = [f"where {column} is {quoted(name)}" for name in names]
        return _Split(Periods(earlier, later), described[0], described[1], column.strip())
    try:
        first = date.fromisoformat(split)
    except ValueError:
        raise ConfigError("--split must be a day such as 2026-03-31, or COL=A,B") from None
    days, written = np.array(trips.days("--split")), f"{first.day} {first:%B %Y}"
    is_later = days >= first.isoformat()
    periods = Periods(np.flatnonzero((days != "") & ~is_later), np.flatnonzero(is_later))
    return _Split(periods, f"before {written}", f"from {written} on")


def _control(trips: Trips, control: str) -> Rows:
    column, is_given, value = control.partition("=")
    if not is_given:
        raise ConfigError("--control must be COL=VALUE, which names the untouched group")
    return _rows_with(trips, column, value, "--control")


def _rows_with(trips: Trips, column: str, value: str, option: str) -> Rows:
    cells = trips.column(column.strip(), option)
    values = dict.fromkeys(filter(None, cells))
    if not (alike := {each for each in values if canonical(each) == canonical(value)}):
        problem = f"{option}: no trip has {quoted(value)} in {quoted(column)}"
        raise SurveyError(f"{trips.survey.name}: {problem}{suggest(value, values)}")
    return np.flatnonzero([cell in alike for cell in cells])


def _unfit(trips: Trips) -> list[str]:
    """Columns that follow the calendar or the mode would pass a change of behaviour off as mix."""
    columns, labelled = trips.survey.columns, [trip for trip in trips.all if trip.mode]
    leaks = leaking_features(labelled[:: len(labelled) // _JUDGED_TRIPS + 1], columns)
    for name, reason in leaks.items():
        warnings.warn(f"left out {quoted(name)}, which gives the mode away: {reason}", stacklevel=3)
    dates = [name for name, kind in columns.items() if kind == "date" or is_calendar(name)]
    return [*leaks, *dates]


def _parts(trips: Trips, query: SharesQuery, periods: Periods) -> list[tuple[Any, Periods]]:
    by_group = parts_of(trips, SharesQuery(by=query.by), periods.earlier)
    earlier = {keys["group"]: rows for keys, rows in by_group} or {None: periods.earlier}
    return [
        (keys, Periods(earlier.get(keys.get("group"), later[:0]), later))
        for keys, later in parts_of(trips, query, periods.later)
    ]


def _changes(
    trips: Trips, decomposition: Decomposition, scale: Scale, periods: Periods, untouched: Rows
) -> Changes:
    # A part that has no control trips of its own is set against the whole control group.
    control, own = periods.among(untouched), periods.among(np.setdiff1d(periods.both, untouched))
    if not all(map(len, control)):
        control = decomposition.periods.among(untouched)
    some = trips.numbered(np.union1d(own.both, control.both))
    before, after, behaviour = decomposition.change(own, some, scale.factors)
    total = after.less(before)
    if len(untouched):
        other = decomposition.change(control, some, scale.factors)
        total, behaviour = (
            total.less(other.after.less(other.before)),
            behaviour.less(other.behaviour),
        )
    split = [_intervals(each) for each in (total, behaviour, total.less(behaviour))]
    changes: dict[str, ModeChange] = {
        mode: {
            "before": float(before.value[at]),
            "after": float(after.value[at]),
            "total": split[0][at],
            "behaviour": split[1][at],
            "mix": split[2][at],
        }
        for at, mode in enumerate(scale.modes)
        if mode in scale.shown
    }
    evidence = np.union1d(decomposition.evidence(own), decomposition.evidence(control))
    has_ids = trips.has_traveller[some.rows].any()
    travellers = travellers_in(trips, evidence) if has_ids else None
    return {"trips": len(some.rows), "travellers": travellers, "changes": changes}


def _intervals(change: Estimate) -> list[Interval]:
    pairs = zip(change.value.tolist(), change.margin.tolist(), strict=True)
    return [
        {
            "estimate": value,
            "low": max(value - margin, min(value, -1.0)),
            "high": min(value + margin, max(value, 1.0)),
        }
        for value, margin in pairs
    ]
