"""Diaries as days: a person, and a sequence of activities."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from ensemble.errors import ConfigError
from ensemble.learners.day_plans.settings import HOME, STOP
from ensemble.trips.values import code_key
from modeshift.guessing.names import Names
from modeshift.studies import Say
from modeshift.studies.opening import StudySurvey
from modeshift.studies.purposes import (
    PURPOSES_SHOWN,
    Diaries,
    Step,
    as_inline_table,
    count_purposes,
    split_days,
)
from modeshift.wording import counted, listed

_WORDS = {
    activity: Names(rf".*\b({words}).*")
    for activity, words in {  # The first that fits: "escort to school" is a pick-up.
        "pick-up": "pick|drop|escort|accompan|serve passenger|begleit|halen|brengen",
        "maintenance": "shop|errand|grocer|mainten|buy|service|personal business|care|einkauf"
        "|erledig|winkel|boodschap|achat|compra",
        "work": r"work\b|job|business|commut|school|educ|stud|univ|college|volunt|arbeit|schule"
        "|werk|onderwijs|travail|ecole|trabajo|estudio",
        "personal": "personal|leisure|social|recrea|meal|eat|restaurant|visit|sport|exercise"
        "|entertain|medical|health|relig|other|freizeit|vrije tijd|loisir|ocio",
    }.items()
}
_OWN_ACTIVITIES = 4


@dataclass(frozen=True)
class Day:
    rows: list[int]
    """Its trips."""
    activities: list[str]


@dataclass(frozen=True)
class Days:
    activities: tuple[str, ...]
    """Those that the mapping names. The last is `STOP`."""
    days: list[Day]
    left_out: int


def build_days(survey: StudySurvey, diaries: Diaries, say: Say) -> Days:
    """A day is where its first trip starts, then where each of its trips ends."""
    purposes = count_purposes(diaries.travellers)
    away = {code: count for code, count in purposes.items() if code not in diaries.home}
    codes = survey.config.activities.codes or _guess_codes(away, say)
    meanings = dict.fromkeys(diaries.home, HOME) | {
        code_key(code): HOME if code_key(activity) == HOME else activity
        for activity, listing in codes.items()
        for code in listing
    }
    days, left_out = [], 0
    for steps in (day for traveller in diaries.travellers for day in split_days(traveller)):
        activities = [meanings.get(code or "", "") for code in _purposes(steps, diaries)]
        if all(activities):
            days.append(Day([step.row for step in steps], activities))
        else:
            left_out += 1
    unmapped = listed((code for code in purposes if code not in meanings), PURPOSES_SHOWN)
    advice = f"; add these to [activities.codes]: {unmapped}" if unmapped else ""
    if not days:
        raise ConfigError(f"{survey.name}: every day has a missing or unmapped purpose{advice}")
    if left_out:
        say(f"left out {counted(left_out, 'day')} with a missing or unmapped purpose{advice}")
    return Days((*dict.fromkeys(meanings.values()), STOP), days, left_out)


def _purposes(steps: list[Step], diaries: Diaries) -> list[str | None]:
    """A survey that gives one end of each trip leaves one end of the day unsaid: that is home."""
    home = diaries.home[0]
    return [
        steps[0].origin if diaries.origin else home,
        *(step.destination or after.origin for step, after in pairwise(steps)),
        steps[-1].destination if diaries.destination else home,
    ]


def _guess_codes(purposes: dict[str, int], say: Say) -> dict[str, tuple[str, ...]]:
    """By their words. Bare codes say nothing, so the commonest then stand for themselves."""
    named = {
        code: next((activity for activity, words in _WORDS.items() if code in words), None)
        for code in purposes
    }
    recognised = Counter({code: purposes[code] for code in purposes if named[code]})
    if recognised.total() >= 0.7 * sum(purposes.values()):
        codes = {
            activity: tuple(code for code in purposes if (named[code] or "personal") == activity)
            for activity in ("work", "maintenance", "personal", "pick-up")
        }
        say(f"guessed activities.codes = {as_inline_table(dict(codes))}")
        return codes
    own = [code for code in purposes if code not in (STOP, HOME, "other")][:_OWN_ACTIVITIES]
    say(
        f"cannot tell what the purposes mean, so the activities are home, {listed(own)} and "
        "other; for the paper's, add to the top of a --config file: activities.codes = "
        '{work = ["CODE"], maintenance = ["CODE"], personal = ["CODE"], pick-up = ["CODE"]}'
    )
    return {code: (code,) for code in own} | {"other": tuple(c for c in purposes if c not in own)}
