"""Opening a survey as a configuration describes it."""

import os
from typing import Any

from modeshift.config.loading import ConfigSource, load_config
from modeshift.survey.frames import Frame
from modeshift.survey.reader import Survey, open_survey


def read_survey(
    path: str | os.PathLike[str] | Frame, config: ConfigSource = None, **options: Any
) -> Survey:
    """A file's labelled trips, as `SurveyTrip`s in stream order. `"-"` is standard input.

    A pandas or Polars frame may stand in for the file, and for any table in `join`.
    `options` are the keys of the `[survey]` table, such as `target="travel_mode"`. The result
    has a length, can be iterated many times, and lists its warnings in `notes`.
    """
    settings = load_config(config, survey=options)
    return open_survey(path, settings.survey, settings.schema_)
