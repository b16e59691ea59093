"""The commands and their options. It imports nothing slow."""

import math
from argparse import SUPPRESS, Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn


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
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    demo = _command(commands, "demo", "demo:demo", "replay a simulated city through the service")
    demo.add_argument("--port", type=_at_least(0), default=0, metavar="N", help="default: any")

    serve = _command(commands, "serve", "serve:serve", "run the service")
    _model_options(serve)
    _store_options(serve)
    serve.add_argument("--host", metavar="H", help="default: 127.0.0.1")
    serve.add_argument("--port", type=int, metavar="N", help="default: 8000")
    serve.add_argument("--role", choices=["all", "api", "learner"], help="default: all")
    serve.add_argument(
        "--insecure", action="store_const", const=True, help="serve other machines with no keys"
    )
    _dask_option(serve)
    serve.add_argument("--day-model", metavar="FILE", help="from `study activities --save`")

    init = _command(commands, "init", "init:init", "print a configuration for a survey")
    _survey_argument(init)
    _column_options(init)

    evaluate = _command(commands, "evaluate", "runs:evaluate", "score a survey, with no server")
    _run_options(evaluate)

    replay = _command(commands, "replay", "runs:replay", "send a survey through the service")
    _run_options(replay)
    replay.add_argument("--url", help="a running service; default: start a throwaway one")
    replay.add_argument(
        "--one-by-one", action="store_true", help="call /predict and /label for each trip"
    )
    replay.add_argument(
        "--rate", type=_at_least(0.001, float), metavar="N", help="at most N trips a second"
    )

    _study_command(commands)
    _datasets_command(commands)

    export = _command(commands, "export", "backup:export", "write a model's label log to a file")
    restore = _command(commands, "import", "backup:restore", "restore an export to an empty model")
    for backup, stream in ((export, "standard output"), (restore, "standard input")):
        backup.add_argument("file", nargs="?", default="-", metavar="FILE", help=f"or {stream}")
        backup.add_argument("--model", default="default", metavar="NAME")
        _config_option(backup)
        _store_options(backup)
    return parser


def _study_command(commands: Any) -> None:
    study = commands.add_parser("study", help="run an experiment on survey files")
    studies = study.add_subparsers(required=True, metavar="STUDY")

    paper = _study(studies, "paper", "compare the IEBSM paper's 38 methods", files="+")
    paper.add_argument(
        "--presets", type=_names, metavar="NAME[,NAME]", help="only these; `default` is allowed"
    )
    paper.add_argument(
        "--small", nargs="*", metavar="FILE", help="use the short windows on these files, or on all"
    )
    paper.add_argument("--jobs", type=_at_least(1), metavar="N", help="default: one a core")
    paper.add_argument("--work-dir", type=Path, metavar="DIR", help="where finished steps are kept")
    _limit_option(paper)
    _dask_option(paper)

    imbalance = _study(studies, "imbalance", "find the best remedy for the minority modes")
    imbalance.add_argument(
        "--report", type=Path, metavar="OUT.html", help="default: imbalance.html"
    )
    imbalance.add_argument("--group", metavar="COL", help="show recall by this, such as a region")
    _limit_option(imbalance)

    _study(studies, "tours", "measure what the anchor mode of a tour is worth")
    activities = _study(studies, "activities", "model the day's sequence of activities")
    activities.add_argument("--save", type=Path, metavar="OUT", help="keep the fitted model")

    _study(studies, "choice", "estimate the logit that the configuration declares")
    transfer = _study(studies, "transfer", "test whether a logit carries over", files="+")
    transfer.add_argument(
        "--split", metavar="COL=A,B", help="compare two parts of one file, in place of two files"
    )
    _car_following_study(studies)


def _car_following_study(studies: Any) -> None:
    purpose = "compare latent driving states with the plain GM model"
    parser = _command(studies, "car-following", "study_car_following:study", purpose)
    parser.add_argument("files", nargs=1, metavar="FILE")
    parser.add_argument(
        "--columns",
        type=_names,
        default="event,step,spacing_m,speed_ms,relative_speed_ms",
        metavar="COL,...",
        help="the event, step number, spacing, speed and relative speed; default: %(default)s",
    )
    for option, least, default, meaning in (
        ("--step-seconds", 0.001, 0.1, "from one step to the next"),
        ("--reaction-seconds", 0, 1.0, "from a relative speed to the response"),
    ):
        parser.add_argument(
            option,
            type=_at_least(least, float),
            default=default,
            metavar="S",
            help=f"{meaning}; default: {default:g}",
        )
    _config_option(parser)
    _dialect_options(parser)
    _json_option(parser)


def _study(studies: Any, name: str, purpose: str, files: int | str = 1) -> ArgumentParser:
    parser = _command(studies, name, f"study_{name.replace('-', '_')}:study", purpose)
    parser.add_argument("files", nargs=files, metavar="FILE")
    _config_option(parser)
    _column_options(parser)
    _json_option(parser)
    return parser


def _datasets_command(commands: Any) -> None:
    datasets = commands.add_parser("datasets", help="list or fetch the public surveys")
    actions = datasets.add_subparsers(required=True, metavar="ACTION")
    _command(actions, "list", "datasets:list_datasets", "name each survey and its publisher")
    fetch = _command(actions, "fetch", "datasets:fetch", "download a survey and check it")
    fetch.add_argument("name", metavar="NAME")
    fetch.add_argument("--to", type=Path, metavar="DIR", help="default: $MODESHIFT_DATA, or here")


def _command(commands: Any, name: str, function: str, purpose: str) -> ArgumentParser:
    description = f"{purpose[0].upper()}{purpose[1:]}."
    parser: ArgumentParser = commands.add_parser(name, help=purpose, description=description)
    parser.set_defaults(command=function)
    return parser


def _config_option(parser: ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE", help="a TOML configuration")


def _model_options(parser: ArgumentParser) -> None:
    _config_option(parser)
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
    _column_options(parser)
    _limit_option(parser)
    parser.add_argument(
        "--objective",
        metavar="NAME",
        help="what `mode` is chosen for: accuracy, macro-f1 or balanced",
    )
    parser.add_argument(
        "--label-delay",
        type=_at_least(0),
        default=0,
        metavar="N",
        help="hold each label back for N trips",
    )
    parser.add_argument(
        "--predictions", type=Path, metavar="OUT.csv", help="write each trip's prediction"
    )
    parser.add_argument("--report", type=Path, metavar="OUT.html", help="write a page of charts")
    _json_option(parser)


def _dask_option(parser: ArgumentParser) -> None:
    parser.add_argument("--dask", metavar="ADDRESS", help="run the fits on this Dask cluster")


def _limit_option(parser: ArgumentParser) -> None:
    parser.add_argument("--limit", type=_at_least(1), metavar="N", help="stop after N trips")


def _json_option(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _column_options(parser: ArgumentParser) -> None:
    columns = parser.add_argument_group("columns")
    columns.add_argument("--target", metavar="COL", help="the mode")
    columns.add_argument("--time", metavar="COL", help="when the trip starts")
    for option, meaning in (
        ("--traveller", "what tells one person from another"),
        ("--ignore", "not features"),
        ("--order-by", "sort by these first, which loads the whole file"),
    ):
        columns.add_argument(
            option, action="extend", type=_names, metavar="COL[,COL]", help=meaning
        )
    _dialect_options(parser)


def _dialect_options(parser: ArgumentParser) -> None:
    dialect = parser.add_argument_group("where the file leaves it open")
    dialect.add_argument("--encoding", metavar="NAME", help="such as cp1252")
    dialect.add_argument("--separator", metavar="CHAR", help="such as ';' or tab")
    dialect.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    dialect.add_argument("--sheet", metavar="NAME", help="of an xlsx workbook")
    dialect.add_argument("--date-order", choices=["day-first", "month-first"])


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _at_least(least: float, kind: type[int] | type[float] = int) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if least <= (number := kind(text)) < math.inf:
                return number
        except ValueError:
            pass
        form = "whole number" if kind is int else "number"
        raise ArgumentTypeError(f"{text!r} is not a {form} of at least {least:g}")

    return parse
