"""`modeshift evaluate` and `modeshift replay`."""

import gc
from argparse import Namespace
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

from ensemble.errors import ServiceError
from ensemble.host.workers.local import WorkerPool
from ensemble.model.spec import ModelSpec
from ensemble.trips.pooling import MOST_ONE_OFFS
from ensemble.trips.values import POOLED, code_key
from modeshift.cli.options import config_path, configure, refuse_overwriting
from modeshift.cli.outputs import prediction_writer, writing
from modeshift.cli.scores import print_scores, warn_of_failures
from modeshift.cli.terminal import print_json, progress_bar, warn
from modeshift.cli.throwaway import throwaway_service
from modeshift.client import Client
from modeshift.config.loading import Config
from modeshift.evaluation.dispatcher import warm_up
from modeshift.evaluation.http_stream import HttpStream
from modeshift.evaluation.late_labels import check_times
from modeshift.evaluation.prequential import run_id_of, score
from modeshift.evaluation.result import Evaluation
from modeshift.evaluation.streams import OfflineStream, Stream
from modeshift.guessing.leaks import leak_warnings
from modeshift.reading import read_survey
from modeshift.survey.reader import Survey

# With back-off, about a minute and a half: time for a restart or a failover.
_REPLAY_RETRIES = 12
_COLLECTIONS_BEFORE_A_FULL_ONE = 200


def evaluate(options: Namespace) -> None:
    config = configure(options)
    outputs = options.predictions, options.report, options.save
    refuse_overwriting(options, *outputs, survey=options.file)
    with WorkerPool(config.service.workers) as workers:
        spec, recorder = config.spec(), None
        warm_up(workers, spec.ensemble)
        if options.save:
            from modeshift.evaluation.recorder import Recorder

            recorder = Recorder(options.save, config)
        survey = _open(options, config)
        stream = OfflineStream(spec, workers, run_id_of(survey), recorder)
        result = _run(stream, survey, _modes(survey, spec), spec, options)
    try:
        stream.save()
    finally:  # A full disk should not cost the scores too, nor a closed pipe the model.
        _show(result, options)


def replay(options: Namespace) -> None:
    config = configure(options)
    if options.url and options.preset:
        warn("--preset has no effect with --url: that service has its own")
    survey = _open(options, config)
    with ExitStack() as stack:
        url = options.url or stack.enter_context(throwaway_service(config))
        with Client(url, retries=3) as probe:
            # A wrong address or key should show now, and not after the last trip.
            probe.observe([])
            probe.status()
        client = stack.enter_context(Client(url, retries=_REPLAY_RETRIES))
        spec = config.spec()
        modes, share = _modes(survey, spec), spec.labels.ask_share
        pace = {"one_by_one": options.one_by_one, "rate": options.rate}
        stream = HttpStream(client, run_id_of(survey), modes, ask_share=share, **pace)
        try:
            _show(_run(stream, survey, modes, spec, options), options)
        except ServiceError as error:
            if error.status != 422 or not options.url or config_path(options):
                raise
            hint = "if the service declares a schema, give replay the same --config"
            raise ServiceError(error.status, f"{error}; {hint}", field=error.field) from None


def _open(options: Namespace, config: Config) -> Survey:
    refuse_overwriting(options, options.predictions, options.report, survey=options.file)
    survey = read_survey(options.file, config)
    for note in [*survey.notes, *leak_warnings(survey)]:
        warn(note)
    check_times(islice(survey, options.limit), options.label_delay)
    return survey


def _modes(survey: Survey, spec: ModelSpec) -> tuple[str, ...]:
    """Those that a prediction may name."""
    schema = spec.schema
    may_pool = not schema.modes and len(survey.modes) > min(MOST_ONE_OFFS, schema.max_modes)
    if spec.labels.ask_share == 1 or not may_pool:
        return survey.learnt_modes()
    # Which words get a place depends on which labels are asked for.
    return tuple({code_key(mode): mode for mode in (POOLED, *survey.modes)}.values())


def _run(
    stream: Stream, survey: Survey, modes: tuple[str, ...], spec: ModelSpec, options: Namespace
) -> Evaluation:
    total = min(len(survey), options.limit or len(survey))
    with ExitStack() as stack:
        # The libraries stay to the end, so the garbage collector need not search them.
        gc.freeze()
        stack.callback(gc.unfreeze)
        # Nor is there much garbage among the trips that are read ahead.
        stack.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(*gc.get_threshold()[:2], _COLLECTIONS_BEFORE_A_FULL_ONE)
        watchers = [stack.enter_context(progress_bar("trips", total))]
        if options.predictions:
            file = stack.enter_context(writing(options.predictions))
            watchers.append(prediction_writer(file, modes))  # type: ignore[arg-type]
        report = options.report and stack.enter_context(writing(options.report))
        result = score(stream, islice(survey, total), options.label_delay, watchers, spec.schema)
        if report:
            from modeshift.reports.evaluation import evaluation_report

            name = Path(survey.name).name
            report.write(evaluation_report(name, result, stream.timeline(), stream.events()))
    return result


def _show(result: Evaluation, options: Namespace) -> None:
    warn_of_failures(result)
    (print_json if options.json else print_scores)(result)
