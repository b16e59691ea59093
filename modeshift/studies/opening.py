"""Opening a survey for a study: what is not configured is guessed, and leaks are left out."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ensemble.errors import ConfigError
from ensemble.trips.values import Kind
from modeshift.config.loading import Config
from modeshift.guessing.guess import guess_survey
from modeshift.guessing.leaks import leaking_features
from modeshift.reading import read_survey
from modeshift.studies import Say
from modeshift.survey.reader import Survey
from modeshift.survey.trip import SurveyTrip
from modeshift.wording import quoted

_JUDGED_TRIPS = 4000


@dataclass(frozen=True)
class StudySurvey:
    name: str
    config: Config
    """With the guesses filled in."""
    trips: list[SurveyTrip]
    columns: dict[str, Kind]
    """The features that a study may use."""


def open_for_study(path: str, config: Config, say: Say, limit: int | None = None) -> StudySurvey:
    roles = config.survey
    has_roles = roles.target and roles.traveller
    file = Path(path).expanduser()
    is_pipe = path == "-" or (file.exists() and not file.is_file() and not file.is_dir())
    if is_pipe and not has_roles:
        raise ConfigError("a pipe cannot be read twice to guess; give --target and --traveller")
    if not (has_roles and (is_pipe or roles.ignore or config.schema_.features)):
        config = _with_guesses(path, config, say)
    survey = read_survey(path, config)
    for note in survey.notes:
        say(note)
    trips = list(survey) if limit is None else _first_diaries(survey, limit)
    return StudySurvey(survey.name, config, trips, _without_leaks(trips, survey.columns, say))


def _first_diaries(survey: Survey, limit: int) -> list[SurveyTrip]:
    """The first travellers' trips. The first trips of a survey sorted by time are half-days."""
    wanted, total = set(), 0
    for traveller, trips in Counter(trip.traveller_id or trip.row for trip in survey).items():
        if total >= limit:
            break
        wanted.add(traveller)
        total += trips
    return list(islice((t for t in survey if (t.traveller_id or t.row) in wanted), limit))


def _with_guesses(path: str, config: Config, say: Say) -> Config:
    guess = guess_survey(path, config.survey, config.schema_)
    roles = {
        "target": guess.target.value,
        "traveller": tuple(guess.traveller.value),
        "time": guess.time.value,
        "order_by": tuple(guess.order_by.value),
    }
    guessed = [
        f"--{role.replace('_', '-')} {value if isinstance(value, str) else ','.join(value)}"
        for role, value in roles.items()
        if value and not getattr(config.survey, role)
    ]
    if guessed:
        say(f"guessed {' '.join(guessed)}; `modeshift init` gives the reasons")
    schema: dict[str, object] = {}
    if not config.schema_.features:
        schema["features"] = {name: kind for name, (kind, _) in guess.features.items()}
        for name, reason in guess.left_out.items():
            if reason != "as given":
                say(f"left out {quoted(name)} ({reason})")
    if not (config.schema_.modes or config.schema_.missing or config.schema_.missing_modes):
        schema |= {"missing": (*guess.missing.value,), "missing_modes": (*guess.missing_modes,)}
        if codes := dict.fromkeys([*guess.missing.value, *guess.missing_modes]):
            say(f"guessed that these codes mean no answer: {', '.join(codes)}")
    return config.model_copy(
        update={
            "survey": config.survey.model_copy(update=roles),
            "schema_": config.schema_.model_copy(update=schema),
        }
    )


def _without_leaks(trips: list[SurveyTrip], columns: dict[str, Kind], say: Say) -> dict[str, Kind]:
    leaks = leaking_features(trips[:: -(-len(trips) // _JUDGED_TRIPS)], columns)
    for name, reason in leaks.items():
        say(f"left out {quoted(name)} (gives the mode away: {reason})")
    return {name: kind for name, kind in columns.items() if name not in leaks}
