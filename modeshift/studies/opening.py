"""Opening a survey for a study: what is not configured is guessed, and leaks are left out."""

from dataclasses import dataclass
from pathlib import Path

from ensemble.errors import ConfigError
from ensemble.values import Kind
from modeshift.config import Config
from modeshift.guessing.guess import guess_survey
from modeshift.guessing.leaks import leaking_features
from modeshift.reading import read_survey
from modeshift.studies import Say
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


def open_for_study(path: str, config: Config, say: Say) -> StudySurvey:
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
    trips = list(survey)
    return StudySurvey(survey.name, config, trips, _without_leaks(trips, survey.columns, say))


def _with_guesses(path: str, config: Config, say: Say) -> Config:
    guess = guess_survey(path, config.survey)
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
