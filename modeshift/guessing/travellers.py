"""Which columns tell one person from another."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ensemble.trips.names import words
from modeshift.guessing.choice import Choice
from modeshift.guessing.sample import Column, Sample
from modeshift.survey.id_names import BARE_ID, COUNT, HOUSEHOLD, PERSON, USER

# No household is larger, so a column with so few values numbers the people within one.
_LARGEST_HOUSEHOLD = 20


def guess_traveller(sample: Sample, free: Sequence[Column]) -> Choice[list[str]]:
    household = _likeliest(filter(names_a_household, free))
    person = _likeliest(filter(names_a_person, free))
    bare = _likeliest(column for column in free if column.name in BARE_ID)
    group = household or (bare if bare and _repeats(sample, [bare.name]) else None)
    user = next((column for column in free if column.name in USER and column.distinct), None)
    if person and group and _is_numbered_within(sample, person, group):
        names, reason = [group.name, person.name], "a household, and a person within it"
    elif person and not person.lies_within(0, _LARGEST_HOUSEHOLD):
        names, reason = [person.name], "it is named like a person's identifier"
    elif user:
        names, reason = [user.name], "it is named like a person's identifier"
    elif household:
        names, reason = [household.name], "no column names a person, so the household stands in"
    elif group:
        names, reason = [group.name], "an identifier that several trips share"
    elif person and (_is_one_run_each(person) or _is_spread_evenly(person)):
        names, reason = [person.name], "it is named like a person's identifier"
    else:
        return Choice([], "No column seems to tell one person from another.")
    if not _repeats(sample, names):
        return Choice([], "Hardly anyone seems to make more than one trip.")
    return Choice(names, f"A guess: {reason}.")


def number_travellers(sample: Sample, names: Sequence[str]) -> NDArray[np.int64]:
    """A number for each row's traveller, or -1."""
    places: dict[tuple[str | None, ...], int] = {}
    keys = zip(*map(sample.codes, names), strict=True)
    numbers = [-1 if None in key else places.setdefault(key, len(places)) for key in keys]
    return np.array(numbers or [-1] * len(sample), np.int64)


def names_a_person(column: Column) -> bool:
    is_named = column.name in PERSON and column.name not in COUNT
    return is_named and (column.is_whole or _looks_like_ids(column))


def names_a_household(column: Column) -> bool:
    """Small numbers under such a name are more likely the household's size."""
    return column.name in HOUSEHOLD and _looks_like_ids(column)


def _looks_like_ids(column: Column) -> bool:
    if column.distinct > _LARGEST_HOUSEHOLD or words(column.name).endswith("id"):
        return True
    codes = column.cells[column.known].tolist()
    has_digits = all(any(map(str.isdigit, str(code))) for code in set(codes))
    return has_digits and not column.lies_within(0, _LARGEST_HOUSEHOLD)


def _likeliest(columns: Iterable[Column]) -> Column | None:
    fitting = [c for c in columns if (c.is_whole or c.kind == "category") and c.distinct > 1]
    return max(fitting, key=lambda column: column.distinct, default=None)


def _is_numbered_within(sample: Sample, person: Column, group: Column) -> bool:
    pairs = number_travellers(sample, [group.name, person.name]).max() + 1
    return bool(pairs > person.distinct)


def _is_one_run_each(column: Column) -> bool:
    return bool((column.cells[1:] != column.cells[:-1]).sum() < column.distinct)


def _is_spread_evenly(column: Column) -> bool:
    """As a small panel's trips are. Within households, most people are number 1 or 2."""
    _, counts = np.unique(column.numbers, return_counts=True)
    return bool(np.sort(counts)[-2:].sum() < 0.5 * counts.sum())


def _repeats(sample: Sample, names: Sequence[str]) -> bool:
    numbers = number_travellers(sample, names)
    return bool(numbers.max() + 1 < 0.98 * (numbers >= 0).sum())
