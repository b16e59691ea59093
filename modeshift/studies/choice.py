"""The configuration's logit, estimated on a survey."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ensemble.errors import ConfigError, suggest
from ensemble.learners.choice.data import choice_data
from ensemble.learners.choice.latent import LatentFit, fit_latent
from ensemble.learners.choice.logit import fit_logit
from ensemble.learners.choice.settings import ChoiceSettings
from ensemble.trips.training_set import TrainingSet
from ensemble.trips.values import Kind, code_key, name_key
from modeshift.config.loading import Config
from modeshift.reading import read_survey
from modeshift.studies import Say
from modeshift.studies.holdout import as_arrays
from modeshift.survey.trip import SurveyTrip
from modeshift.wording import counted, listed, quoted


def declared_logit(config: Config) -> ChoiceSettings:
    if config.choice is None:
        raise ConfigError(
            "no logit is declared; pass --config with a [choice] table, "
            "as `modeshift examples swissmetro` shows"
        )
    return config.choice


def read_choices(
    path: str, config: Config, wanted: Iterable[str], say: Say
) -> tuple[list[SurveyTrip], dict[str, Kind]]:
    """The trips in file order, and the `wanted` columns, even those that are no features.

    Both name the columns by `name_key`, so that two files may spell them differently.
    """
    spellings = {name_key(name): name for name in wanted}
    features = dict(config.schema_.features)
    for key in spellings.keys() - set(map(name_key, features)) if features else ():
        is_number = key in map(name_key, declared_logit(config).number_columns)
        features[spellings[key]] = "number" if is_number else "category"
    ignore = [name for name in config.survey.ignore if name_key(name) not in spellings]
    schema = config.schema_.model_copy(update={"features": features})
    survey = read_survey(
        path, config.model_copy(update={"schema_": schema}), ignore=ignore, order_by=()
    )
    for note in survey.notes:
        say(note)
    found = {name_key(name): name for name in survey.columns}
    for key, name in spellings.items():
        if key not in found:
            raise ConfigError(
                f"{survey.name} has no feature {name!r}{suggest(name, survey.columns)}"
            )
    trips = [
        replace(trip, features={key: trip.features.get(found[key]) for key in spellings})
        for trip in survey
    ]
    return trips, {key: survey.columns[found[key]] for key in spellings}


def training_set(
    trips: Sequence[SurveyTrip], columns: Mapping[str, Kind], config: Config
) -> TrainingSet:
    # A category past the service's limit would turn into a missing value.
    schema = config.schema_.model_copy(update={"max_categories": len(trips)})
    arrays = as_arrays(trips, columns, schema)
    numbers: dict[str | None, int] = {None: 0}
    travellers = np.array([numbers.setdefault(trip.traveller_id, len(numbers)) for trip in trips])
    return arrays.training_set(travellers)


def warn_of_modes_with_no_utility(trips: TrainingSet, settings: ChoiceSettings, say: Say) -> None:
    """A utility of 0 is right only for the reference: the one mode that has no constant."""
    with_constant = set(map(code_key, settings.constants.values()))
    with_terms = {code_key(mode) for terms in settings.coefficients.values() for mode in terms}
    counts = dict(zip(trips.modes, trips.counts.tolist(), strict=True))
    references = [mode for mode in counts if code_key(mode) not in with_constant]
    bare = [mode for mode in references if code_key(mode) not in with_terms]
    if bare and len(references) > 1:
        named = ", ".join(f"{quoted(mode)} ({counted(counts[mode], 'trip')})" for mode in bare)
        say(
            f"[choice] leaves the utility of {named} at 0, and {listed(references)} share one "
            "constant, which can distort every coefficient; give all modes but one a constant, "
            "or move a stray mode to schema.missing_modes"
        )


def study_choice(path: str, config: Config, say: Say) -> dict[str, Any]:
    """With latent classes, their figures are on top and the plain logit's under `logit`."""
    settings = declared_logit(config)
    trips, columns = read_choices(path, config, settings.columns, say)
    training = training_set(trips, columns, config)
    data = choice_data(training, settings)
    warn_of_modes_with_no_utility(training, settings, say)
    logit = fit_logit(data).to_plain()
    if settings.latent is None:
        return logit
    if all(trip.traveller_id is None for trip in trips):
        say("no trip names its traveller, so each has a class of its own; give --traveller")
    fit = fit_latent(data)
    return {**fit.to_plain(), "logit": logit, "posteriors": _posteriors(fit, trips)}


def _posteriors(fit: LatentFit, trips: Sequence[SurveyTrip]) -> list[dict[str, Any]]:
    first_rows = fit.data.rows[np.unique(fit.data.travellers, return_index=True)[1]]
    return [
        {
            "traveller": trips[row].traveller_id,
            "row": trips[row].row,
            "class": int(posterior.argmax()) + 1,
            "probabilities": posterior.tolist(),
        }
        for row, posterior in zip(first_rows, fit.posteriors, strict=True)
    ]
