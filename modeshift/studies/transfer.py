"""Whether the configuration's logit carries over from one survey, or part of one, to another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ensemble.errors import ConfigError, SurveyError, suggest
from ensemble.learners.choice import transfer
from ensemble.learners.choice.data import choice_data
from ensemble.learners.choice.likelihood import EstimationError
from ensemble.learners.choice.logit import LogitFit, fit_logit, log_likelihood, value_of_time
from ensemble.learners.choice.settings import ChoiceSettings
from ensemble.trips.training_set import TrainingSet
from ensemble.trips.values import Kind, code_key, code_text, name_key
from modeshift.config.loading import Config
from modeshift.studies import Say
from modeshift.studies.choice import (
    declared_logit,
    read_choices,
    training_set,
    warn_of_modes_with_no_utility,
)
from modeshift.survey.trip import SurveyTrip


@dataclass(frozen=True)
class Side:
    name: str
    trips: list[SurveyTrip]
    columns: dict[str, Kind]


def study_transfer(
    paths: Sequence[str], split: str | None, config: Config, say: Say
) -> dict[str, Any]:
    """`split` is `COL=A,B`. The first file or value is the source, and the second the target."""
    if len(paths) != (2 if split is None else 1):
        raise ConfigError("give two files, or one file with --split COL=A,B")
    declared = declared_logit(config)
    settings = declared.model_copy(update={"latent": None})
    if declared.latent:
        say("the transfer tests are of the plain logit, so [choice.latent] is not used")
    if split is None:
        first, second = (
            _whole_file(path, f"{place}:", config, settings, say)
            for place, path in enumerate(paths)
        )
    else:
        first, second = _parts(paths[0], split, config, settings, say)
    # Categories can stand for numbers, but not the other way round.
    columns = first.columns | {n: kind for n, kind in second.columns.items() if kind == "category"}
    trips = training_set(first.trips + second.trips, columns, config)
    is_target = np.arange(len(trips.labels)) >= len(first.trips)
    source = _fit(first.name, trips.rows(~is_target), settings)
    target = _fit(second.name, trips.rows(is_target), settings)
    pooled = choice_data(trips, settings)
    warn_of_modes_with_no_utility(trips, settings, say)
    differences = transfer.differences(source.estimate, target.estimate)
    return {
        "source": {"name": first.name, **source.to_plain()},
        "target": {"name": second.name, **target.to_plain()},
        "differences": {name: each._asdict() for name, each in differences.items()},
        "transferability_test": transfer.transferability_test(source.estimate, target)._asdict(),
        "stability_test": transfer.stability_test(pooled, is_target[pooled.rows])._asdict(),
        "transferred_log_likelihood": log_likelihood(target.data, source.estimate),
        "bayesian": transfer.update(source.estimate, target, "bayesian").to_plain(),
        "combined": transfer.update(source.estimate, target, "combined").to_plain(),
        "joint": _joint(source, target, say),
    }


def _whole_file(path: str, prefix: str, config: Config, settings: ChoiceSettings, say: Say) -> Side:
    """`prefix` keeps apart two surveys that both number their travellers from 1."""
    trips, columns = read_choices(path, config, settings.columns, say)
    apart = [replace(t, traveller_id=t.traveller_id and prefix + t.traveller_id) for t in trips]
    return Side(path, apart, columns)


def _parts(path: str, split: str, config: Config, settings: ChoiceSettings, say: Say) -> list[Side]:
    column, _, listed = split.rpartition("=")
    codes = [code.strip() for code in listed.split(",")]
    if not (column and all(codes) and len(codes) == len(set(map(code_key, codes))) == 2):
        raise ConfigError("--split takes a column and two different values, such as year=2012,2014")
    trips, columns = read_choices(path, config, [*settings.columns, column], say)
    parts: dict[str, list[SurveyTrip]] = {}
    for trip in trips:
        if (value := trip.features[name_key(column)]) is not None:
            parts.setdefault(code_key(value), []).append(trip)
    for code in codes:
        if code_key(code) not in parts:
            raise ConfigError(f"--split: no trip has {column} = {code!r}{suggest(code, parts)}")
    return [Side(f"{column}={code_text(code)}", parts[code_key(code)], columns) for code in codes]


def _fit(name: str, trips: TrainingSet, settings: ChoiceSettings) -> LogitFit:
    try:
        return fit_logit(choice_data(trips, settings), by_traveller=True)
    except (EstimationError, SurveyError) as error:
        raise type(error)(f"{name}: {error}") from None


def _joint(source: LogitFit, target: LogitFit, say: Say) -> dict[str, Any] | None:
    try:
        joint = transfer.fit_joint(source, target, by_traveller=True)
    except EstimationError as error:
        say(f"there is no joint estimate, since {error}")
        return None
    ratio = value_of_time(target.data.settings, joint.estimate)
    return {
        "log_likelihood": joint.estimate.log_likelihood,
        "coefficients": joint.estimate.table(),
        "scale": joint.estimate.interval(transfer.SCALE)._asdict(),
        "value_of_time": ratio and ratio._asdict(),
        "test": joint.test._asdict(),
    }
