"""Which columns are features, and of what kind."""

import numpy as np

from ensemble.trips.names import words
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import Kind
from modeshift.guessing import names
from modeshift.guessing.choice import Choice
from modeshift.guessing.chronology import only_grows
from modeshift.guessing.sample import Column, Sample
from modeshift.guessing.travellers import names_a_household, names_a_person
from modeshift.survey.id_names import ANY_ID, BARE_ID, TRIP_ID

_LIMITS = SchemaSettings()
# In fewer rows than this, any column may have a new value in each.
_ENOUGH_ROWS = 30


def reason_to_leave_out(sample: Sample, column: Column) -> str | None:
    profile = sample.table.profiles[column.name]
    if not profile.counts:
        return "every cell is missing"
    if (mixture := sample.table.types.mixed_units(column.name)) and column.distinct > _ENOUGH_ROWS:
        sample.table.raw.note(f"{mixture}, so the column is left out; convert them to one")
        return "its numbers are in several units"
    if not profile.units and _is_identifier(column):
        return "an identifier"
    if column.name in names.WEIGHT and column.kind == "number" and not profile.units:
        return "a guess: a survey weight, which a live trip does not have"
    if only_grows(column):
        return "it dates the trip, and later trips will have values never seen"
    if column.kind == "category" and not _is_padded_time(column):
        if len(profile.longest.text) > _LIMITS.max_text:
            return "free text"
        if column.distinct > max(_ENOUGH_ROWS, 0.5 * column.known.sum()):
            return "an identifier or free text: most rows have a value of their own"
    return None


def guess_kind(sample: Sample, column: Column) -> Choice[Kind]:
    kind = sample.table.columns[column.name]
    if _is_padded_time(column):
        return Choice("number", "a guess: a time of day, written as 0730")
    if (
        kind == "number"
        and not sample.table.profiles[column.name].units
        and column.is_whole
        and 2 < column.distinct <= _LIMITS.max_categories
        and column.name in names.CODED
        and column.name not in names.MEASURE
    ):
        return Choice("category", "a guess: its numbers are codes")
    if kind == "category" and column.distinct > _LIMITS.max_categories:
        return Choice(kind, f"only its first {_LIMITS.max_categories} categories are learnt")
    return Choice(kind, "")


def _is_identifier(column: Column) -> bool:
    name, rows = column.name, int(column.known.sum())
    if not column.is_whole and column.kind != "category":
        return False
    if name in TRIP_ID or name in BARE_ID:
        return True
    if names_a_person(column) or names_a_household(column):
        return True
    if name in ANY_ID and column.distinct > min(_LIMITS.max_categories, 0.5 * rows):
        return True
    is_counter = rows >= _ENOUGH_ROWS and bool((np.diff(column.numbers[column.known]) > 0).all())
    return is_counter and name not in names.MEASURE and not only_grows(column)


def _is_padded_time(column: Column) -> bool:
    is_named = column.name in names.START_TIME or words(column.name).endswith("time")
    return column.kind == "category" and is_named and column.lies_within(0, 4800)
