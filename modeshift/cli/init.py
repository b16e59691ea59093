"""`modeshift init`."""

import sys
from argparse import Namespace
from io import TextIOWrapper

from modeshift.cli.terminal import warn
from modeshift.config.loading import load_config
from modeshift.guessing.guess import guess_survey
from modeshift.guessing.layout import guess_layout
from modeshift.guessing.toml_text import as_toml
from modeshift.survey.settings import SurveySettings


def init(options: Namespace) -> None:
    given = {name: getattr(options, name, None) for name in SurveySettings.model_fields}
    config = load_config(options.config, survey=given)
    trips, settings = guess_layout(options.files, config.survey)
    guess = guess_survey(trips, settings, config.schema_, find_places=True)
    for note in guess.notes:
        warn(note)
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # As TOML must be, whatever the locale.
    sys.stdout.write(as_toml(guess))
