"""Opening a survey as a configuration describes it."""

import os
from pathlib import Path
from typing import Any

from ensemble.errors import SurveyError
from modeshift.config.loading import ConfigSource, load_config
from modeshift.survey.reader import Survey, open_survey


def read_survey(
    path: str | os.PathLike[str], config: ConfigSource = None, **options: Any
) -> Survey:
    """A file's labelled trips, as `SurveyTrip`s in stream order. `"-"` is standard input.

    `options` are the keys of the `[survey]` table, such as `target="travel_mode"`. The result
    has a length, can be iterated many times, and lists its warnings in `notes`.
    """
    if not isinstance(path, str | os.PathLike):
        raise SurveyError(
            f"this {type(path).__name__} is not a file's path; "
            "save a table with to_parquet or to_csv, and pass the path"
        )
    settings = load_config(config, survey=options)
    return open_survey(
        path if isinstance(path, str) else Path(path), settings.survey, settings.schema_
    )
