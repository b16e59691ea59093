"""The columns on which a person or household table is joined."""

from collections.abc import Sequence
from typing import NamedTuple

from ensemble.errors import SurveyError, suggest
from ensemble.trips.names import words
from ensemble.trips.values import name_key
from modeshift.survey.id_names import ANY_ID, BARE_ID, COUNT, HOUSEHOLD, PERSON, ROW_NUMBER, TRIP_ID
from modeshift.survey.raw import RawTable
from modeshift.wording import listed, quoted


class Key(NamedTuple):
    """A column's position among the trips' columns, and in the joined table."""

    ours: int
    theirs: int


def given_keys(trips: RawTable, table: RawTable, keys: Sequence[str]) -> list[Key] | None:
    """Each is a name, or `OURS=THEIRS`. None if the trips lack one, as yet."""
    found = []
    for key in keys:
        ours, theirs = key, key
        if "=" in key and position_of(table, key) is None:
            ours, _, theirs = key.partition("=")
        if (there := position_of(table, theirs)) is None:
            raise SurveyError(
                f"{table.header_place}: the join's keys name {quoted(theirs)}, but no column has "
                f"that name{suggest(theirs, table.header)}"
            )
        if (here := position_of(trips, ours)) is None:
            return None
        found.append(Key(here, there))
    return found


def likely_keys(trips: RawTable, table: RawTable, traveller: Sequence[str]) -> list[list[Key]]:
    """Ever longer keys to try: the shared ids of people and households, and then other ids too."""
    shared = {
        name: Key(here, there)
        for there, name in enumerate(table.header)
        if name not in ROW_NUMBER and (here := position_of(trips, name)) is not None
    }
    named = set(map(name_key, traveller))
    people = [key for name, key in shared.items() if names_people(name) or name_key(name) in named]
    others = [
        key
        for name, key in shared.items()
        if key not in people and name not in BARE_ID and _is_id(name)
    ]
    if people or others:
        return [keys for keys in (people, people + others) if keys]
    # Where trips have a person's id besides, each table's bare "id" counts its own rows.
    has_people = any(map(names_people, trips.header))
    bare = [key for name, key in shared.items() if name in BARE_ID and not has_people]
    only = [key for name, key in shared.items() if len(shared) == 1 and name not in BARE_ID]
    return [keys for keys in (bare, [] if has_people else only) if keys]


def no_keys(trips: RawTable, table: RawTable, keys: Sequence[str]) -> SurveyError:
    if keys:
        return SurveyError(
            f"{trips.header_place}: {table.name} is to be joined on {listed(keys)}, but the trips "
            "lack such a column; correct `keys` under [[survey.join]]"
        )
    return SurveyError(
        f"{table.header_place}: it shares no id column with {trips.name}; name the columns under "
        '[[survey.join]], as keys = ["person_id"], or as keys = ["person_id=id"] if this table '
        "has another name for one"
    )


def names_people(name: str) -> bool:
    return (name in PERSON or name in HOUSEHOLD) and name not in COUNT


def position_of(table: RawTable, name: str) -> int | None:
    """`HH_ID` finds `hhid`, where there is no `hh_id`."""
    for spelling in (name_key, _letters):
        spelt = list(map(spelling, table.header))
        if spelling(name) and spelling(name) in spelt:
            return spelt.index(spelling(name))
    return None


def _letters(name: str) -> str:
    return words(name).replace(" ", "")


def _is_id(name: str) -> bool:
    return name in ANY_ID or name in TRIP_ID or name_key(name).endswith("id")
