"""From parsed options to a configuration, and what they must not ask for together."""

from argparse import Namespace
from os.path import realpath
from pathlib import Path

from ensemble.errors import ConfigError
from ensemble.host.settings import ServiceSettings
from modeshift.cli.terminal import showing_warnings
from modeshift.config.loading import Config, from_environment, joined_files, load_config
from modeshift.survey.settings import SurveySettings


def configure(options: Namespace) -> Config:
    given = {name: value for name, value in vars(options).items() if value is not None}

    def setting(name: str) -> object:
        return given.get(name, from_environment(name))

    service = {name: setting(name) for name in ServiceSettings.model_fields}
    if "data_dir" in given:
        service["redis"] = ""  # The flag wins over a Redis that the file or a variable names.
    with showing_warnings():
        return load_config(
            config_path(options),
            preset=given.get("preset") or from_environment("preset"),
            survey={name: given.get(name) for name in SurveySettings.model_fields},
            ensemble={"objective": given.get("objective")},
            labels={"ask_share": given.get("ask_share")},
            service=service,
        )


def refuse_overwriting(options: Namespace, *outputs: Path | None, survey: str = "-") -> None:
    """No output may replace the survey, the configuration or another output."""
    taken: dict[str, str] = {}
    if survey != "-":
        taken[realpath(Path(survey).expanduser())] = "the survey itself"
    joined = list(getattr(options, "join", None) or ())
    if config := config_path(options):
        taken[realpath(config)] = "the configuration"
        joined += joined_files(config)
    taken |= {realpath(Path(file).expanduser()): "a joined table" for file in joined}
    for output in filter(None, outputs):
        if output.exists() and not output.is_file():
            continue  # Such as /dev/null.
        if what := taken.get(realpath(output)):
            raise ConfigError(f"{output} is {what}; write to another file")
        taken[realpath(output)] = "given for two outputs"


def config_path(options: Namespace) -> Path | str | None:
    return options.config or from_environment("config")
