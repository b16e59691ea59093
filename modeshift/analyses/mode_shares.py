"""The mode shares of a file in which only some trips may have a mode."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, cast

import numpy as np

from drift.ranges import Array
from drift.totals import Labelling, Totals, effective_count, sums_by_unit
from ensemble.errors import SurveyError
from ensemble.labels.settings import ShareSettings
from ensemble.labels.share_answers import ASSUMPTION, Figures, Scale, answer
from ensemble.labels.share_query import Measure, Period, SharesQuery
from ensemble.scores.shares import Shares, SharesOfTrips, SharesPart
from modeshift.analyses.expectations import Expectations
from modeshift.analyses.parts import (
    FEWEST_TRAVELLERS,
    chosen,
    counts_of,
    parts_of,
    travellers_in,
    withheld_note,
)
from modeshift.analyses.trips import File, Numbered, Rows, Trips
from modeshift.config.loading import ConfigSource, load_config
from modeshift.in_process.arguments import as_day
from modeshift.survey.settings import as_columns


def shares(
    path: File,
    config: ConfigSource = None,
    *,
    household: str | Sequence[str] = (),
    since: date | str | None = None,
    until: date | str | None = None,
    every: Period | None = None,
    by: str | None = None,
    measure: Measure = "trips",
    min_travellers: int = FEWEST_TRAVELLERS,
    **options: Any,
) -> Shares:
    """The mode shares of a file or a frame. Trips that have no mode are predicted, and counted.

    `options` are the keys of the `[survey]` and `[shares]` tables, such as `traveller="person"`.
    Parts with fewer than `min_travellers` are withheld.
    """
    query = SharesQuery(as_day(since, "since"), as_day(until, "until"), every, by, measure)
    trips = open_trips(path, config, options, household, query)
    rows, scale = chosen(trips, query), Scale(trips.modes, measure, trips.config.shares)
    if not len(rows):
        raise SurveyError(f"{trips.survey.name}: no trip is dated between --since and --until")
    is_whole = trips.is_labelled[rows].all()
    expected = None
    if not is_whole:
        expected = Expectations(trips, as_columns(household)).of_modes(np.arange(len(trips.all)))
    parts = list(parts_of(trips, query, rows))
    shown = [
        cast(SharesPart, {**_estimate(trips, its, expected, scale), **keys})
        for keys, its in parts
        if travellers_in(trips, its) >= min_travellers
    ]
    whole = _estimate(trips, rows, expected, scale)
    whole["notes"] += withheld_note(len(parts) - len(shown), min_travellers)
    assumption = None if is_whole else ASSUMPTION
    return {**whole, "measure": measure, "assumption": assumption, "parts": shown}


def open_trips(
    path: File,
    config: ConfigSource,
    options: Mapping[str, Any],
    household: str | Sequence[str],
    query: SharesQuery,
) -> Trips:
    of_shares = {k: v for k, v in options.items() if k in ShareSettings.model_fields}
    of_survey = {k: v for k, v in options.items() if k not in of_shares}
    settings = load_config(config, survey=of_survey, shares=of_shares)
    query.check(settings.shares, None)
    trips = Trips(path, settings, as_columns(household), query.measure)
    for note in trips.survey.notes:
        warnings.warn(note, stacklevel=3)
    return trips


def totals_of(trips: Trips, some: Numbered, expected: Array | None, rows: Rows) -> Totals:
    """Of the trips in `rows`, with a row for each traveller of `some`."""
    units = some.units_at(rows)
    weights, taken = trips.weights[rows, None], trips.taken(rows)
    if expected is None or trips.is_labelled[rows].all():
        each = [weights * taken, 0 * weights, 0 * taken, 0 * weights]
    else:
        said, sampled = expected[rows], trips.label_weights[rows, None]
        each = [weights * said, weights, sampled * (taken - said), sampled]
    sums, predicted, errors, labelled = (sums_by_unit(a, units, some.count) for a in each)
    return Totals(sums, predicted[:, 0], errors, labelled[:, 0])


def _estimate(trips: Trips, rows: Rows, expected: Array | None, scale: Scale) -> SharesOfTrips:
    totals = totals_of(trips, some := trips.numbered(rows), expected, rows)
    amounts = totals.in_population()
    margins: Array = np.zeros(len(scale.modes))
    if totals.predicted.any():
        alone = Numbered(rows, np.arange(len(rows)), len(rows))
        by_trip = totals_of(trips, alone, expected, rows).in_sample().shares(scale.factors).variance
        is_sampled = trips.label_weights[rows] > 0
        labels = effective_count(trips.label_weights[rows])
        unlabelled = 1 - trips.weights[rows][is_sampled].sum() / totals.predicted.sum()
        # The second term is for a rare mode that no label has shown.
        independent = unlabelled * (by_trip + 2 / labels**2) if labels > 1 else margins + np.inf
        labelling = Labelling.of(*(np.bincount(some.units, w) * 1.0 for w in (None, is_sampled)))
        margins = labelling.margin(independent, by_trip, totals.in_sample().shares(scale.factors))
    population = amounts.shares(scale.factors).margin
    figures = Figures(amounts.value, margins, population, amounts.freedom + 1)
    return answer(scale, counts_of(trips, rows), figures)
