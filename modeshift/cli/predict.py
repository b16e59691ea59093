"""`modeshift predict`."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from hashlib import sha256
from itertools import islice
from os.path import realpath
from typing import IO

from ensemble.errors import ConfigError, ServiceError
from ensemble.trips.values import Kind
from modeshift.cli.options import configure, refuse_overwriting
from modeshift.cli.outputs import prediction_writer, writing
from modeshift.cli.terminal import showing_warnings, warn
from modeshift.client import Client
from modeshift.client.bodies import fields_of
from modeshift.config.loading import Config, load_config
from modeshift.in_process.saving.reading import open_saved
from modeshift.in_process.unlabelled import open_for_model, predict_all
from modeshift.prediction import Prediction
from modeshift.survey.reader import UnlabelledSurvey
from modeshift.survey.trip import SurveyTrip

_BATCH_TRIPS, _BATCH_CELLS = 500, 100_000

_Answered = tuple[SurveyTrip, Prediction]


def predict(options: Namespace) -> None:
    config = configure(options)
    refuse_overwriting(options, options.output, survey=options.file)
    if options.model and options.output and realpath(options.model) == realpath(options.output):
        raise ConfigError(f"{options.output} is the model itself; write to another file")
    with writing(options.output) if options.output else nullcontext(sys.stdout) as output:
        (_by_service if options.url else _by_saved_model)(options, config, output)


def _by_saved_model(options: Namespace, config: Config, output: IO[str]) -> None:
    with open_saved(options.model) as saved, showing_warnings():
        if (state := saved.snapshot()) is None:
            warn(f"{saved.name} is new here, so its log is learnt first; next time is quick")
            state = saved.relearn()
    if not state.engine.ledger.labels:
        raise ConfigError(f"{saved.name} has learnt no trip, so it can predict none")
    given = {name: getattr(config.survey, name) for name in config.survey.model_fields_set}
    if saved.header.had_joins and not given.get("join"):
        warn("the model learnt from joined tables; give this file's with --join or --config")
    settings = load_config(saved.config, survey=given)
    schema = state.engine.schema
    kinds = {feature.name: feature.kind for feature in schema.features}
    trips = _open(options, settings, kinds, frozenset(given))
    _write(output, schema.modes, predict_all(state.engine, state.history, trips))


def _by_service(options: Namespace, config: Config, output: IO[str]) -> None:
    with Client(options.url) as client:
        given = frozenset(config.survey.model_fields_set)
        trips = _open(options, config, _known_to(client), given)
        # Held to the end, since the service may learn a new mode meanwhile.
        answered = list(_in_batches(client, trips))
    modes = {mode: None for _, prediction in answered for mode in prediction.probabilities}
    _write(output, modes, answered)


def _known_to(client: Client) -> dict[str, Kind]:
    try:
        return client.status()["features"]
    except ServiceError as error:
        if error.status not in (401, 403):
            raise
        warn("this key may not read the model's features, so the file is not checked against them")
        return {}


def _in_batches(client: Client, trips: UnlabelledSurvey) -> Iterator[_Answered]:
    size = max(min(_BATCH_TRIPS, _BATCH_CELLS // max(len(trips.columns), 1)), 1)
    stream = iter(trips)
    while block := list(islice(stream, size)):
        predictions = client.predict_batch(map(_body, block))
        for trip, prediction in zip(block, predictions, strict=True):
            yield SurveyTrip(trip.row, {}, ""), prediction


def _body(trip: SurveyTrip) -> dict[str, object]:
    """The id comes from the row, so a run that is repeated counts once in the service's shares."""
    digest = sha256(repr(trip).encode()).hexdigest()[:16]
    return {"trip_id": f"row-{trip.row}-{digest}", **fields_of(trip)}


def _open(
    options: Namespace, config: Config, kinds: Mapping[str, Kind], given: frozenset[str]
) -> UnlabelledSurvey:
    trips, lacks = open_for_model(options.file, config.survey, config.schema_, kinds, given)
    for note in [*trips.notes, *lacks]:
        warn(note)
    return trips


def _write(output: IO[str], modes: Iterable[str], answered: Iterable[_Answered]) -> None:
    write = prediction_writer(output, modes, with_actual=False)
    for outcome in answered:
        write(outcome)
