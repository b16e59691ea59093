"""The commands and their options. It imports nothing slow."""

from argparse import SUPPRESS, Action, ArgumentParser, Namespace
from pathlib import Path
from typing import Any, NoReturn

from modeshift.cli.shared_arguments import (
    add_command,
    add_subcommands,
    at_least,
    column_options,
    config_option,
    dask_option,
    json_option,
    label_options,
    limit_option,
)
from modeshift.cli.studies.arguments import add_studies


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working when a later option shares its beginning.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see --help\n")


class _Version(Action):
    def __call__(self, parser: ArgumentParser, namespace: Namespace, *unused: Any) -> None:
        from importlib.metadata import version

        print(f"modeshift {version('modeshift')}")
        parser.exit()


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="modeshift",
        description="Predict travel mode choice, and keep learning as behaviour changes.",
        epilog="Start with `modeshift demo`.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, default=SUPPRESS, help="show it")
    commands = add_subcommands(parser, "COMMAND")

    demo = add_command(commands, "demo", "demo:demo", "replay a simulated city through the service")
    demo.add_argument("--port", type=at_least(0), default=0, metavar="N", help="default: any")

    serve = add_command(commands, "serve", "serve:serve", "run the service")
    _model_options(serve)
    _store_options(serve)
    serve.add_argument(
        "--from", dest="saved", type=Path, metavar="MODEL", help="begin as this saved model"
    )
    serve.add_argument("--host", metavar="H", help="default: 127.0.0.1")
    serve.add_argument("--port", type=int, metavar="N", help="default: 8000")
    serve.add_argument("--role", choices=["all", "api", "learner"], help="default: all")
    serve.add_argument(
        "--insecure", action="store_const", const=True, help="serve other machines with no keys"
    )
    dask_option(serve)
    serve.add_argument("--day-model", metavar="FILE", help="from `study activities --save`")

    init = add_command(commands, "init", "init:init", "print a configuration for a survey")
    init.add_argument("files", nargs="+", metavar="FILE", help="a survey's tables, in any order")
    config_option(init)
    column_options(init)

    evaluate = add_command(commands, "evaluate", "runs:evaluate", "score a survey, with no server")
    _run_options(evaluate)
    evaluate.add_argument("--save", type=Path, metavar="MODEL", help="keep the model in this file")

    replay = add_command(commands, "replay", "runs:replay", "send a survey through the service")
    _run_options(replay)
    replay.add_argument("--url", help="a running service; default: start a throwaway one")
    replay.add_argument(
        "--one-by-one", action="store_true", help="call /predict and /label for each trip"
    )
    replay.add_argument(
        "--rate", type=at_least(0.001, float), metavar="N", help="at most N trips a second"
    )

    _predict_command(commands)
    _analysis_commands(commands)
    _retract_command(commands)
    add_studies(commands)
    _datasets_command(commands)
    examples = add_command(
        commands, "examples", "examples:show", "list the example configurations, or print one"
    )
    examples.add_argument("name", nargs="?", metavar="NAME")

    export = add_command(commands, "export", "backup:export", "write a backup of a model to a file")
    restore = add_command(
        commands, "import", "backup:restore", "restore an export to an empty model"
    )
    for backup, stream in ((export, "standard output"), (restore, "standard input")):
        backup.add_argument("file", nargs="?", default="-", metavar="FILE", help=f"or {stream}")
        backup.add_argument("--model", default="default", metavar="NAME")
        config_option(backup)
        _store_options(backup)
    export.add_argument(
        "--log-only",
        action="store_true",
        help="leave out histories, exact places, pending trips and mode shares",
    )
    return parser


def _predict_command(commands: Any) -> None:
    predict = add_command(commands, "predict", "predict:predict", "predict trips that have no mode")
    _survey_argument(predict)
    model = predict.add_mutually_exclusive_group(required=True)
    model.add_argument("--model", type=Path, metavar="MODEL", help="from `evaluate --save`")
    model.add_argument("--url", help="a running service; put its key in MODESHIFT_KEY")
    predict.add_argument("--output", type=Path, metavar="OUT.csv", help="default: standard output")
    config_option(predict)
    column_options(predict)


def _analysis_commands(commands: Any) -> None:
    shares = add_command(commands, "shares", "analyses:shares", "estimate a file's mode shares")
    compare = add_command(
        commands, "compare", "analyses:compare", "split a change of shares into behaviour and mix"
    )
    compare.add_argument(
        "--split",
        required=True,
        metavar="DATE|COL=A,B",
        help="the later period's first day, or a column's earlier and later value",
    )
    compare.add_argument("--control", metavar="COL=VALUE", help="a group that was left untouched")
    for command in (shares, compare):
        _survey_argument(command)
        config_option(command)
        column_options(command)
        add = command.add_argument
        add("--household", metavar="COL[,COL]", help="count the evidence by household")
        add("--since", metavar="DATE", help="the first day")
        add("--until", metavar="DATE", help="the last day")
        add("--every", choices=["day", "week", "month"], help="also give each such period")
        add("--by", metavar="COL", help="also give each of this column's groups")
        add("--time-zone", metavar="NAME", help="of the days, such as Europe/London; default: UTC")
        add("--measure", choices=["trips", "km", "co2"], help="default: trips")
        add("--distance", metavar="COL", help="default: the straight line between the places")
        add("--distance-unit", choices=["km", "m", "mi"], help="default: km")
        smaller = "withhold smaller groups; default: %(default)s"
        add("--min-travellers", type=at_least(0), default=5, metavar="N", help=smaller)
        add("--output", type=Path, metavar="OUT.csv", help="write every figure")
        add("--report", type=Path, metavar="OUT.html", help="write a page for the public")
        json_option(command)
    trips = add_command(commands, "trips", "trips:trips", "write a service's trips as a table")
    _admin_options(trips)
    trips.add_argument(
        "--output", type=Path, metavar="FILE", help="CSV or .parquet; default: standard output"
    )


def _admin_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--url",
        default="http://127.0.0.1:8000",
        help="default: %(default)s; put an admin key in MODESHIFT_KEY",
    )
    parser.add_argument("--model", metavar="NAME", help="a named model")


def _retract_command(commands: Any) -> None:
    retract = add_command(
        commands, "retract", "retract:retract", "take labels back from a running service"
    )
    labels = retract.add_argument_group("which labels (one of the three)")
    labels.add_argument("trip_ids", nargs="*", metavar="TRIP_ID")
    labels.add_argument("--source", metavar="TEXT", help="all that came with this source")
    labels.add_argument("--first", type=at_least(1), metavar="N", help="from this log position")
    labels.add_argument("--last", type=at_least(1), metavar="N", help="up to and with this one")
    _admin_options(retract)
    retract.add_argument(
        "--withdraw", action="store_true", help="take predicted trips out of the shares too"
    )
    consent = retract.add_mutually_exclusive_group()
    consent.add_argument("--yes", action="store_true", help="do not ask before acting")
    consent.add_argument("--dry-run", action="store_true", help="only say what would be done")


def _datasets_command(commands: Any) -> None:
    datasets = commands.add_parser("datasets", help="fetch a public survey, or simulate one")
    actions = add_subcommands(datasets, "ACTION")
    add_command(actions, "list", "datasets:list_datasets", "name each survey and its publisher")
    fetch = add_command(actions, "fetch", "datasets:fetch", "download a survey and check it")
    fetch.add_argument("name", metavar="NAME")
    fetch.add_argument("--to", type=Path, metavar="DIR", help="default: $MODESHIFT_DATA, or here")
    simulate = add_command(actions, "simulate", "datasets:simulate", "write a made-up survey")
    simulate.add_argument("--to", type=Path, default=Path(), metavar="DIR", help="default: here")
    simulate.add_argument(
        "--trips", type=at_least(1), default=3000, metavar="N", help="default: %(default)s"
    )
    simulate.add_argument("--seed", type=at_least(0), default=0, metavar="N", help="default: 0")


def _model_options(parser: ArgumentParser) -> None:
    config_option(parser)
    parser.add_argument(
        "--preset", metavar="NAME", help="default, or a method of the paper such as paper-ds-rf"
    )


def _store_options(parser: ArgumentParser) -> None:
    store = parser.add_mutually_exclusive_group()
    store.add_argument("--data-dir", metavar="DIR", help="default: ./modeshift-data")
    store.add_argument("--redis", metavar="URL", help="your own Redis, 7 or later")


def _survey_argument(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a survey, or - for standard input")


def _run_options(parser: ArgumentParser) -> None:
    _survey_argument(parser)
    _model_options(parser)
    column_options(parser)
    limit_option(parser)
    parser.add_argument(
        "--objective",
        metavar="NAME",
        help="what `mode` is chosen for: accuracy, macro-f1 or balanced",
    )
    label_options(parser)
    parser.add_argument(
        "--predictions", type=Path, metavar="OUT.csv", help="write each trip's prediction"
    )
    parser.add_argument("--report", type=Path, metavar="OUT.html", help="write a page of charts")
    json_option(parser)
