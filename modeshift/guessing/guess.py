"""All that can be guessed about a survey file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ensemble.errors import SurveyError
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import Kind, code_key
from modeshift.guessing.choice import GIVEN, Choice
from modeshift.guessing.chronology import Chronology
from modeshift.guessing.features import guess_kind, reason_to_leave_out
from modeshift.guessing.leaks import LeakFinder
from modeshift.guessing.missing_codes import guess_missing
from modeshift.guessing.names import NO_TRIP_WORDS
from modeshift.guessing.places import Places
from modeshift.guessing.sample import Sample
from modeshift.guessing.target import count_codes, guess_missing_modes, guess_target
from modeshift.guessing.time_zone import guess_time_zone
from modeshift.guessing.travellers import guess_traveller, number_travellers
from modeshift.guessing.weights import find_weights, guess_weight
from modeshift.survey.frames import Frame
from modeshift.survey.settings import SurveySettings
from modeshift.survey.weights import weight_type
from modeshift.wording import counted, quoted


@dataclass(frozen=True)
class Guess:
    name: str
    rows: int
    given: SurveySettings
    target: Choice[str]
    traveller: Choice[list[str]]
    time: Choice[str | None]
    start_place: Choice[list[str]]
    end_place: Choice[list[str]]
    order_by: Choice[list[str]]
    weight: Choice[str | None]
    left_out: dict[str, str]
    """Each column and the reason."""
    features: dict[str, Choice[Kind]]
    modes: dict[str, int]
    missing_modes: dict[str, str]
    not_trips: dict[str, str]
    aliases: dict[str, str]
    missing: Choice[list[str]]
    notes: list[str]
    time_zone: Choice[str] | None


def guess_survey(
    path: str | Path | Frame,
    given: SurveySettings,
    schema: SchemaSettings | None = None,
    *,
    find_places: bool = False,
) -> Guess:
    """Read a file. What `given` sets is checked and kept, and the rest is guessed.

    Of the schema, the aliases and `not_trips` are kept. Places are guessed only with
    `find_places`, since a study learns from features alone.
    """
    schema = schema or SchemaSettings()
    sample = Sample(path, given)
    find = sample.header.find
    traveller = Choice([find(name, "--traveller") for name in given.traveller], GIVEN)
    order_by = Choice([find(name, "--order-by") for name in given.order_by], GIVEN)
    time = Choice(find(given.time, "--time") if given.time else None, GIVEN)
    taken = {*sample.ignored, *traveller.value}
    envelope = sample.header.envelope
    taken |= {envelope["available"]} if "available" in envelope else set()
    named = given.target or (envelope["mode"] if given.long else None)
    target = guess_target(sample, named, taken)
    if given.long:
        target = target._replace(reason="It marks each case's chosen alternative.")
    taken |= {target.value, *filter(None, [time.value])}
    untaken = [column for name, column in sample.columns.items() if name not in taken]
    places = Places(sample, given, untaken if find_places else [])

    # An ignored column is no feature, but may still name the traveller or date the trip.
    free = [column for name, column in sample.columns.items() if name != target.value]
    free = [column for column in free if column.name not in {*places.columns, *places.unusable}]
    weights = find_weights(sample, free)
    weight = guess_weight([column for column in weights if column.name not in sample.ignored])
    if given.weight:
        weight = Choice(find(given.weight, "--weight"), GIVEN)
        weight_type(sample.table, find(given.weight, "--weight"), blank_is_zero=True)
    elif "weight" in envelope:
        weight = Choice(envelope["weight"], "It stands beside the features.")
    free = [c for c in free if c.name not in (weight.value, envelope.get("available"))]
    traveller = traveller if traveller.value else guess_traveller(sample, free)
    free = [column for column in free if column.name not in traveller.value]
    chronology = Chronology(free, number_travellers(sample, traveller.value))
    order_by = order_by if order_by.value else chronology.order_by()
    time = time if time.value else chronology.time()
    sorting = [*order_by.value, *filter(None, [time.value])]
    _check_sorting(sample, sorting, time.value)

    aliases = {code_key(alias): mode for alias, mode in schema.aliases.items()}
    codes = count_codes(sample, target.value, aliases)
    missing_modes = guess_missing_modes(codes)
    not_trips = _not_trips(codes, schema.not_trips)
    skipped = set(map(code_key, not_trips))
    missing_modes = {c: why for c, why in missing_modes.items() if code_key(c) not in skipped}
    skipped |= set(map(code_key, missing_modes))
    modes = {code: count for code, count in codes.items() if code_key(code) not in skipped}

    left_out = dict.fromkeys(places.unusable, "a place that cannot be used as it is")
    for column in free:
        is_ignored = column.name in sample.ignored
        if column in weights and not is_ignored:
            left_out[column.name] = "a guess: a survey weight, which a live trip does not have"
        elif f"case {column.name}" in envelope:
            left_out[column.name] = "it names the case"
        elif reason := "as given" if is_ignored else reason_to_leave_out(sample, column):
            left_out[column.name] = reason
    spellings = {code_key(mode): mode for mode in modes}
    spellings |= {alias: spellings.get(code_key(mode), mode) for alias, mode in aliases.items()}
    labels = [spellings.get(code_key(code or "")) for code in sample.codes(target.value)]
    leaks = _leaks(sample, labels, [c.name for c in free if c.name not in left_out])
    left_out |= {name: f"gives the mode away: {reason}" for name, reason in leaks.items()}
    left_out |= {weight.value: "the expansion weight"} if weight.value else {}
    kept = [column for column in free if column.name not in left_out]
    if not kept and not places.columns:
        reasons = "; ".join(f"{quoted(name)}: {why}" for name, why in list(left_out.items())[:3])
        raise SurveyError(
            f"{sample.header.place}: no column is left to be a feature; add some that describe "
            "the trip" + (f" ({reasons})" if reasons else "")
        )
    for column in kept:
        sample.table.column_type(column.name)  # Refuses what the reader would, and notes doubts.

    others = [sample.columns[name] for name in (*traveller.value, *sorting)]
    missing = guess_missing([*kept, *(sample.columns[name] for name in places.zones)], others)
    notes = [f"not taken as a place: {why}" for why in dict.fromkeys(places.unusable.values())]
    notes += [f"left out {quoted(name)}, which {left_out[name]}" for name in leaks]
    return Guess(
        sample.table.name,
        len(sample.table),
        given,
        target,
        traveller,
        time,
        places.start,
        places.end,
        order_by,
        weight,
        left_out,
        {column.name: guess_kind(sample, column) for column in kept},
        modes,
        missing_modes,
        not_trips,
        schema.aliases,
        missing._replace(value=[code for code in missing.value if code not in modes]),
        sample.table.notes + notes,
        guess_time_zone(sample, time.value, places.start.value),
    )


def _check_sorting(sample: Sample, names: list[str], time: str | None) -> None:
    types = sample.table.types
    for name in names:
        how = types.decide(name, types.kind(name, for_sorting=True))
        if name == time and how.kind == "category":
            raise SurveyError(
                f"{sample.table.raw.place(name)}: its text is not a time; "
                "give --time a column of numbers, clock times or dates"
            )


def _not_trips(codes: dict[str, int], given: tuple[str, ...]) -> dict[str, str]:
    """The labels that say there was no trip, each with its number of rows."""
    rows = {code_key(code): count for code, count in codes.items()}
    labels = given or [code for code in codes if code in NO_TRIP_WORDS]
    return {label: counted(rows.get(code_key(label), 0), "row") for label in labels}


def _leaks(sample: Sample, labels: list[str | None], names: list[str]) -> dict[str, str]:
    labelled = np.array([label is not None for label in labels])
    finder = LeakFinder([label for label in labels if label is not None])
    reasons = {name: finder.reason(sample.columns[name].cells[labelled]) for name in names}
    return {name: reason for name, reason in reasons.items() if reason}
