"""From parsed options to a configuration."""

from argparse import Namespace

from modeshift.config import Config, from_environment, load_config
from modeshift.survey.settings import SurveySettings
from service.settings import ServiceSettings


def configure(options: Namespace) -> Config:
    given = {name: value for name, value in vars(options).items() if value is not None}

    def setting(name: str) -> object:
        return given.get(name, from_environment(name))

    service = {name: setting(name) for name in ServiceSettings.model_fields}
    if "data_dir" in given:
        service["redis"] = ""  # The flag wins over a Redis that the file or a variable names.
    return load_config(
        given.get("config") or from_environment("config"),
        preset=given.get("preset") or from_environment("preset"),
        survey={name: given.get(name) for name in SurveySettings.model_fields},
        ensemble={"objective": given.get("objective")},
        service=service,
    )
