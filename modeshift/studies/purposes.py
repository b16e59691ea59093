"""Each traveller's trips in order, with the purposes at their two ends."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ensemble.errors import ConfigError, SurveyError, suggest
from ensemble.trips.values import code_key, name_key
from modeshift.guessing.names import Names
from modeshift.studies import Say
from modeshift.studies.opening import StudySurvey
from modeshift.wording import listed, quoted

_PURPOSE = "(purpose|purp|why|activity|act|zweck|motief|doel|motif|motivo)"


def _purpose_at(end: str) -> Names:
    return Names(
        rf"(trip )?(({end}) {_PURPOSE}|{_PURPOSE} (at )?({end}))( (category|cat|type|code))?"
    )


_ORIGIN = [_purpose_at("origin|orig|o|from|start|prev|previous|origine|origen|herkomst|quelle")]
_DESTINATION = [
    _purpose_at("destination|dest|d|to|end|next|destino|bestemming|ziel"),
    Names(f"(trip |w )?{_PURPOSE}"),
]
HOME_WORDS = Names(
    r"((go|going|return|returning|back|at|in|to|own|work|working|from|regular) )*home"
    r"( activit\w+)?|h|(naar )?huis|thuis|(nach|zu) hause|wohnung"
    "|(retour )?(au )?domicile|casa|hogar"
)
PURPOSES_SHOWN = 20
_EXAMPLE = 'travellers = {origin = "COLUMN", destination = "COLUMN", home = ["CODE"]}'

# A time this large is a date, in seconds since 1970.
_DATED = 1e8
_DAY, _DAY_START = 86_400, 4 * 3600


class Step(NamedTuple):
    """A trip. Its purposes are as `code_key` has them."""

    row: int
    origin: str | None
    destination: str | None
    time: float | None


@dataclass(frozen=True)
class Diaries:
    origin: str | None
    destination: str | None
    """The features that hold the purposes."""
    home: tuple[str, ...]
    travellers: list[list[Step]]


def read_diaries(survey: StudySurvey, say: Say) -> Diaries:
    settings = survey.config.travellers
    if all(trip.traveller_id is None for trip in survey.trips):
        raise SurveyError(
            f"{survey.name}: no trip names its traveller, so trips cannot be linked; "
            "name the columns with --traveller"
        )
    if settings.home:
        origin, destination = (
            name and find_feature(name, survey, f"travellers.{key}")
            for key, name in (("origin", settings.origin), ("destination", settings.destination))
        )
    else:
        origin, destination = (_named(tiers, survey) for tiers in (_ORIGIN, _DESTINATION))
    if not (origin or destination):
        raise ConfigError(
            f"{survey.name}: no feature is named like a trip's purpose; "
            f"add to the top of a --config file: {_EXAMPLE}"
        )
    travellers = _steps(survey, origin, destination)
    purposes = count_purposes(travellers)
    home = tuple(map(code_key, settings.home)) or _guess_home(travellers, purposes)
    if not settings.home:
        table = as_inline_table(
            {"origin": origin, "destination": destination, "home": home or ["CODE"]}
        )
        if not home:
            raise ConfigError(
                f"{survey.name}: cannot tell which purpose is home "
                f"({listed(purposes, PURPOSES_SHOWN)}); "
                f"add to the top of a --config file: travellers = {table}"
            )
        say(f"guessed travellers = {table}")
    if not purposes.keys() & home:
        raise ConfigError(
            f"travellers.home: no trip starts or ends at {listed(home)}; "
            f"the purposes are {listed(purposes, PURPOSES_SHOWN) or 'all missing'}"
        )
    return Diaries(origin, destination, home, travellers)


def find_feature(name: str, survey: StudySurvey, key: str) -> str:
    for column in survey.columns:
        if name_key(column) == name_key(name):
            return column
    raise ConfigError(f"{key}: {quoted(name)} is no feature{suggest(name, survey.columns)}")


def count_purposes(travellers: Iterable[list[Step]]) -> dict[str, int]:
    """The commonest first."""
    ends = (end for steps in travellers for s in steps for end in (s.origin, s.destination))
    return dict(Counter(filter(None, ends)).most_common())


def split_days(steps: list[Step]) -> list[list[Step]]:
    """A day ends at 04:00. With no dates, the next begins where the clock goes back.

    >>> [len(day) for day in split_days([Step(0, "", "", h * 3600) for h in (8, 23, 1, 9, 8)])]
    [4, 1]
    """
    days = [steps[:1]]
    for before, step in pairwise(steps):
        if before.time is None or step.time is None:
            is_new = False
        elif step.time > _DATED:
            is_new = (step.time - _DAY_START) // _DAY != (before.time - _DAY_START) // _DAY
        else:
            is_new = _DAY_START <= step.time < before.time
        if is_new:
            days.append([])
        days[-1].append(step)
    return days


def as_inline_table(table: dict[str, object]) -> str:
    pairs = (
        f"{key if key.isascii() and key.isalpha() else json.dumps(key, ensure_ascii=False)} = "
        f"{json.dumps(value, ensure_ascii=False)}"
        for key, value in table.items()
        if value
    )
    return f"{{{', '.join(pairs)}}}"


def _named(tiers: list[Names], survey: StudySurvey) -> str | None:
    return next((name for names in tiers for name in survey.columns if name in names), None)


def _steps(survey: StudySurvey, origin: str | None, destination: str | None) -> list[list[Step]]:
    """In stream order, or by date. A trip with no traveller stands alone."""
    travellers: dict[str | int, list[Step]] = {}
    for row, trip in enumerate(survey.trips):
        values = (trip.features.get(name or "") for name in (origin, destination))
        start, end = (None if value is None else code_key(value) for value in values)
        travellers.setdefault(trip.traveller_id or row, []).append(Step(row, start, end, trip.time))
    for steps in travellers.values():
        if all((step.time or 0) > _DATED for step in steps):
            steps.sort(key=lambda step: step.time or 0)
    return list(travellers.values())


def _guess_home(travellers: list[list[Step]], purposes: Iterable[str]) -> tuple[str, ...]:
    """By its name, or as the purpose at which most diaries begin and end, and few trips out."""
    if named := tuple(code for code in purposes if code in HOME_WORDS):
        return named
    diaries = [steps for steps in travellers if len(steps) > 1]
    ends = Counter(filter(None, (end for d in diaries for end in (d[0].origin, d[-1].destination))))
    outings = Counter(filter(None, (e for d in diaries for e in (d[0].destination, d[-1].origin))))
    for code, count in ends.most_common(1):
        if count > 0.6 * ends.total() and outings[code] <= 0.25 * outings.total():
            return (code,)
    return ()
