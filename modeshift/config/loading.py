"""The configuration: a TOML file, under MODESHIFT_* variables, under the command line."""

import os
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, Field, ValidationError

from drift.alarms import AlarmSettings
from ensemble.errors import ConfigError, suggest
from ensemble.history.settings import TravellerSettings
from ensemble.host.settings import (
    DEFAULT_MODEL,
    MODEL_NAME,
    MODEL_NAME_RULE,
    ServiceSettings,
)
from ensemble.labels.settings import LabelSettings, ShareSettings
from ensemble.learners import CHOICE_LEARNERS
from ensemble.learners.choice.settings import ChoiceSettings
from ensemble.learners.day_plans.settings import ActivitySettings
from ensemble.learners.options import objection_to_options
from ensemble.members.settings import EnsembleSettings, MemberSettings
from ensemble.model.presets import preset
from ensemble.model.spec import ModelSpec, with_choice
from ensemble.trips.settings import SchemaSettings, Settings
from modeshift.config.declared_names import require_columns, require_features, require_modes
from modeshift.config.examples import or_example
from modeshift.survey.settings import SurveySettings

Table = TypeVar("Table", bound=Settings)


class ModelConfig(Settings):
    preset: str = "default"
    schema_: SchemaSettings = Field(default=SchemaSettings(), alias="schema")
    ensemble: dict[str, Any] = {}
    """Changes to the preset."""
    alarms: AlarmSettings = AlarmSettings()
    travellers: TravellerSettings = TravellerSettings()
    labels: LabelSettings = LabelSettings()
    shares: ShareSettings = ShareSettings()
    choice: ChoiceSettings | None = None

    def spec(self) -> ModelSpec:
        replaced = {"habits": False, "tastes": False} if "members" in self.ensemble else {}
        settings = {**dict(preset(self.preset)), **replaced, **self.ensemble}
        ensemble = _validated(EnsembleSettings, settings, "ensemble")
        self._check_feature_names(ensemble.members)
        # A preset's own options are left to the tests, since the check loads the libraries.
        if "members" in self.ensemble:
            _check_options(ensemble.members)
        members = tuple(map(self._with_choice, ensemble.members))
        ensemble = ensemble.model_copy(update={"members": members})
        return ModelSpec(
            ensemble, self.schema_, self.alarms, self.travellers, self.labels, self.shares
        )

    def _with_choice(self, member: MemberSettings) -> MemberSettings:
        if member.learner not in CHOICE_LEARNERS:
            return member
        choice = self.choice
        if "choice" in member.options:
            place = "ensemble.members", member.name, "options.choice"
            choice = _validated(ChoiceSettings, member.options["choice"], *place)
        if choice is not None:
            require_columns("choice", choice.columns, self.schema_)
            require_modes("choice", choice.modes, self.schema_)
        return with_choice(member, choice)

    def _check_feature_names(self, members: Iterable[MemberSettings]) -> None:
        schema, travellers = self.schema_, self.travellers
        require_features("alarms.seasonal", self.alarms.seasonal, schema)
        require_features("labels.shares_by", self.labels.shares_by or (), schema)
        named = travellers.origin, travellers.destination, *travellers.similar_by
        require_features("travellers", filter(None, named), schema)
        for member in members:
            if member.remedy and member.remedy.group:
                key = f"ensemble.members.{member.name}.remedy.group"
                require_columns(key, [member.remedy.group], schema)


class NamedModelConfig(ModelConfig):
    follows: str | None = None

    def as_challenger_of(self, followed: ModelConfig) -> ModelSpec:
        """It learns trips as the followed model has logged them, so that model's tables hold."""
        for table in ("travellers", "labels", "shares"):
            if table in self.model_fields_set:
                raise ConfigError(
                    f"{table}: a challenger learns the histories and labels that "
                    f"{self.follows!r} has logged; leave this table out"
                )
        tables = {"schema_", "alarms", "travellers", "labels", "shares", "choice"}
        taken = tables - self.model_fields_set
        whole = self.model_copy(update={table: getattr(followed, table) for table in taken})
        return replace(whole.spec(), follows=self.follows)


class Config(ModelConfig):
    survey: SurveySettings = SurveySettings()
    activities: ActivitySettings = ActivitySettings()
    service: ServiceSettings = ServiceSettings()
    models: dict[str, NamedModelConfig] = {}

    def specs(self) -> dict[str, ModelSpec]:
        specs = {DEFAULT_MODEL: self.spec()}
        for name, model in self.models.items():
            if name == DEFAULT_MODEL or not MODEL_NAME.fullmatch(name):
                raise ConfigError(
                    f"models.{name}: {MODEL_NAME_RULE}, and {DEFAULT_MODEL!r} is set at the top"
                )
            try:
                specs[name] = self._named_spec(model)
            except ConfigError as error:
                raise ConfigError(f"in [models.{name}], {error}") from None
        return specs

    def _named_spec(self, model: NamedModelConfig) -> ModelSpec:
        if (name := model.follows) is None:
            return model.spec()
        if name == DEFAULT_MODEL:
            return model.as_challenger_of(self)
        if name not in self.models:
            known = DEFAULT_MODEL, *self.models
            raise ConfigError(f"follows: no model {name!r} is declared{suggest(name, known)}")
        if self.models[name].follows is not None:
            raise ConfigError(f"follows: {name!r} is itself a challenger, and has no log")
        return model.as_challenger_of(self.models[name])


ConfigSource = Config | Mapping[str, Any] | str | os.PathLike[str] | None


def load_config(
    source: ConfigSource = None,
    *,
    preset: str | None = None,
    is_saved: bool = False,
    **tables: Mapping[str, Any],
) -> Config:
    """Read a file or a mapping, then lay `tables` over it. A value of None changes nothing.

    LightGBM's options are reviewed once, and not in a saved model, which its user cannot edit.

    >>> load_config({"survey": {"target": "a"}}, survey={"target": "b"}).survey.target
    'b'
    """
    if isinstance(source, Config):
        document = source.model_dump(by_alias=True, exclude_unset=True)
    elif source is None or isinstance(source, Mapping):
        document = dict(source or {})
    else:
        document = _read(Path(source))
    changed = dict(document) if preset is None else {**document, "preset": preset}
    for table, changes in tables.items():
        given = {key: value for key, value in changes.items() if value is not None}
        if given and isinstance(present := document.get(table, {}), Mapping):
            changed[table] = {**present, **given}
    try:
        config = _checked(changed)
    except ConfigError as error:
        # The file is named only if the fault is its own, and not a flag's or a variable's.
        if isinstance(source, str | os.PathLike) and _fault_in(document) == str(error):
            raise ConfigError(f"{source}: {error}") from None
        raise
    if not is_saved and not isinstance(source, Config):
        _review_lightgbm_options(config)
    return config


def joined_files(path: str | os.PathLike[str]) -> list[str]:
    """The tables that a configuration file joins. A fault in it is left to `load_config`."""
    try:
        document = _read(Path(path))
        return [join.file for join in _validated(SurveySettings, document.get("survey", {})).join]
    except ConfigError:
        return []


def from_environment(name: str) -> str | None:
    value = os.environ.get(f"MODESHIFT_{name.upper()}", "")
    # Kubernetes sets NAME_PORT to the address of each Service, and one may be named modeshift.
    is_service_link = name == "port" and value.startswith(("tcp://", "udp://", "sctp://"))
    return None if is_service_link else value or None


def _check_options(members: Iterable[MemberSettings]) -> None:
    for member in members:
        if objection := objection_to_options(member.learner, member.options):
            raise ConfigError(f"ensemble.members.{member.name}.options: {objection}")


def _review_lightgbm_options(config: Config) -> None:
    named = {f"models.{name}.": model for name, model in config.models.items()}
    for table, model in {"": config, **named}.items():
        for member in map(MemberSettings.model_validate, model.ensemble.get("members", ())):
            if member.learner != "lightgbm" or not member.options:
                continue
            # Imported here, since it loads LightGBM.
            from ensemble.learners.boosting_options import review

            place = f"{table}ensemble.members.{member.name}.options"
            try:
                remarks = review(member.options)
            except ConfigError as error:
                raise ConfigError(f"{place}: {error}") from None
            for remark in remarks:
                warnings.warn(f"{place}: {remark}", stacklevel=3)


def _read(path: Path) -> dict[str, Any]:
    try:
        data = or_example(path).read_bytes()
        is_utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")  # As PowerShell's `>` writes it.
        document = tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise ConfigError(f"cannot read the configuration {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ConfigError(f"{path} is not UTF-8 text; save it as that") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}") from None
    if isinstance(survey := document.get("survey"), dict) and "join" in survey:
        survey["join"] = _located(survey["join"], path.parent)
    return document


def _located(join: object, folder: Path) -> object:
    """A joined file is looked for beside the configuration, and then in the working directory."""
    if isinstance(join, list):
        return [_located(each, folder) for each in join]
    if isinstance(join, dict) and isinstance(join.get("file"), str):
        return {**join, "file": _located(join["file"], folder)}
    return str(folder / join) if isinstance(join, str) and (folder / join).exists() else join


def _checked(document: Mapping[str, Any]) -> Config:
    config = _validated(Config, document)
    config.specs()
    return config


def _fault_in(document: Mapping[str, Any]) -> str | None:
    try:
        _checked(document)
    except ConfigError as error:
        return str(error)
    return None


def _validated(kind: type[Table], document: Mapping[str, Any], *table: str) -> Table:
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        fault = error.errors()[0]
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "extra_forbidden":
        message = "no such key" + suggest(str(fault["loc"][-1]), _keys(kind, fault["loc"][:-1]))
    place = ".".join(map(str, (*table, *fault["loc"])))
    raise ConfigError(f"{place}: {message}" if place else message)


def _keys(kind: type[BaseModel], path: tuple[int | str, ...]) -> list[str]:
    """The keys of the table at that path."""
    fields = {field.alias or name: field.annotation for name, field in kind.model_fields.items()}
    if not path:
        return list(fields)
    annotation = fields.get(str(path[0]))
    for inner in _types_in(annotation):
        if isinstance(inner, type) and issubclass(inner, BaseModel):
            return _keys(inner, path[1:])
    return _keys(kind, path[1:])  # A list's index, or a model's name.


def _types_in(annotation: object) -> list[object]:
    return [annotation, *(each for inner in get_args(annotation) for each in _types_in(inner))]
