"""A guess as a commented configuration."""

from collections.abc import Iterator, Mapping
from itertools import starmap
from pathlib import Path
from textwrap import wrap
from typing import Any

import tomlkit

from ensemble.monitoring.calendar_columns import is_calendar
from ensemble.scores.imbalance import ENOUGH_TRIPS
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import POOLED, code_key
from modeshift.guessing.choice import Choice
from modeshift.guessing.guess import Guess
from modeshift.guessing.names import SEASONAL
from modeshift.survey.wrong_target import are_own_words
from modeshift.wording import counted, listed, printable, printable_toml, quoted

_GUESSED = "target", "traveller", "time", "start_place", "end_place", "order_by", "weight"
_SET_APART = {*_GUESSED, "ignore", "available", "join", "long"}
_RARE_SHARE = 0.01


def as_toml(guess: Guess) -> str:
    tables = (_survey(guess), _schema(guess), _features(guess), _alarms(guess), _shares(guess))
    return "\n\n".join("\n".join(lines) for lines in map(list, tables) if lines) + "\n"


def _survey(guess: Guess) -> Iterator[str]:
    yield from _comment(
        f"For {Path(guess.name).name} ({counted(guess.rows, 'row')}), by `modeshift init`. Check "
        "the guesses, then give this file to `evaluate`, `replay` or `serve` as --config."
    )
    yield from ("", "[survey]")
    for key in _GUESSED:
        yield from _setting(key, getattr(guess, key))
    if long := list(guess.given.long):
        reason = "The file has one row for each alternative: the case, and then the alternative."
        yield from _setting("long", Choice(long, reason))
    if isinstance(available := guess.given.available, str):
        yield _pair("available", available)
    elif available:
        yield from (f"available.{_pair(mode, column)}" for mode, column in available.items())
    for key, value in guess.given.model_dump(exclude=_SET_APART, exclude_none=True).items():
        yield _pair(key, value)
    if guess.left_out:
        yield from _comment("Not features. To use one, move it to [schema.features].")
        yield from _commented_list("ignore", guess.left_out)
    for join in guess.given.join:
        yield from ("", "[[survey.join]]")
        yield from starmap(_pair, join.model_dump(mode="json", exclude_none=True).items())


def _schema(guess: Guess) -> Iterator[str]:
    yield "[schema]"
    yield from _own_words(guess) if are_own_words(guess.modes) else _modes(guess)
    for alias, mode in guess.aliases.items():
        yield f"aliases.{_pair(alias, mode)}"
    if guess.not_trips:
        yield from _comment("These say that there was no trip, so their rows are skipped.")
        yield from _commented_list("not_trips", guess.not_trips)
    if guess.missing_modes:
        yield from _comment("A guess: the mode is unknown, so these rows are skipped.")
        yield from _commented_list("missing_modes", guess.missing_modes)
    yield from _setting("missing", guess.missing)
    if len(guess.features) > SchemaSettings().max_features:
        yield _pair("max_features", len(guess.features))


def _modes(guess: Guess) -> Iterator[str]:
    yield from _comment("Any other mode is refused. Remove the list to let new modes in.")
    trips = {mode: counted(count, "trip") for mode, count in guess.modes.items()}
    few = min(ENOUGH_TRIPS, _RARE_SHARE * sum(guess.modes.values()))
    for mode in guess.aliases.values():
        if code_key(mode) not in map(code_key, trips):
            trips[mode] = "no trips; an alias names it"
    if rare := [mode for mode, count in guess.modes.items() if count < few]:
        trips |= {mode: f"{trips[mode]}; very rare" for mode in rare}
        yield from _comment(
            "A very rare mode may be a slip, or another's second name. Correct it in the file, or "
            "move it to missing_modes to skip its rows."
        )
    yield from _commented_list("modes", trips)


def _own_words(guess: Guess) -> Iterator[str]:
    commonest = sorted(guess.modes, key=guess.modes.__getitem__, reverse=True)
    yield from _comment(
        f"The file has {len(guess.modes):,} different labels, which seem to be people's own words, "
        f"so no list of modes is declared and rare ones are pooled as {quoted(POOLED)}. Commonest "
        f"first, they are: {listed(commonest, 6)} (an alias makes a word count as another)."
    )
    if not guess.aliases:
        yield '# aliases = { drove_alone = "car" }'


def _features(guess: Guess) -> Iterator[str]:
    yield "[schema.features]"
    yield from _comment(
        "Each is a number, category, clock or date. Remove any that is known only after the trip."
    )
    for name, (kind, reason) in guess.features.items():
        yield _pair(name, kind) + (f"  # {printable(reason)}" if reason else "")


def _alarms(guess: Guess) -> Iterator[str]:
    yield "[alarms]"
    seasonal = [name for name in guess.features if name in SEASONAL or is_calendar(name)]
    reason = "A guess from the names: these move with the calendar, so they raise no alarm."
    yield from _setting("seasonal", Choice(seasonal, reason))


def _shares(guess: Guess) -> Iterator[str]:
    if guess.time_zone:
        yield "[shares]"
        yield from _comment(
            f"The shares' days are in UTC unless you name a time zone. {guess.time_zone.reason} A "
            'place\'s name, such as "Europe/London", follows daylight saving too.'
        )
        yield f"# {_pair('time_zone', guess.time_zone.value)}"


def _setting(key: str, choice: Choice[Any]) -> Iterator[str]:
    yield from _comment(choice.reason)
    yield (
        _pair(key, choice.value)
        if choice.value
        else f"# {_pair(key, [] if choice.value == [] else '')}"
    )


def _commented_list(key: str, reasons: Mapping[str, str]) -> Iterator[str]:
    yield f"{key} = ["
    for text, reason in reasons.items():
        yield f"    {printable_toml(tomlkit.string(text).as_string())},  # {printable(reason)}"
    yield "]"


def _pair(key: str, value: object) -> str:
    return printable_toml(tomlkit.dumps({key: value}).removesuffix("\n"))


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in wrap(printable(text), 98, break_on_hyphens=False)]
