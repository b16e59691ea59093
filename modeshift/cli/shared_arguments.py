"""The options that several commands take. It imports nothing slow."""

import math
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any


def add_command(commands: Any, name: str, function: str, purpose: str) -> ArgumentParser:
    """`function` is `module:name` under `modeshift.cli`, and is given the parsed options."""
    description = f"{purpose[0].upper()}{purpose[1:]}."
    parser: ArgumentParser = commands.add_parser(name, help=purpose, description=description)
    parser.set_defaults(command=function)
    return parser


def add_subcommands(parser: ArgumentParser, metavar: str) -> Any:
    """Without one of them, the parser's help is shown."""
    parser.set_defaults(command=None, print_help=parser.print_help)
    return parser.add_subparsers(metavar=metavar)


def config_option(parser: ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE", help="a TOML configuration")


def dask_option(parser: ArgumentParser) -> None:
    parser.add_argument("--dask", metavar="ADDRESS", help="run the fits on this Dask cluster")


def limit_option(parser: ArgumentParser) -> None:
    parser.add_argument("--limit", type=at_least(1), metavar="N", help="stop after N trips")


def label_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--label-delay",
        type=_delay,
        default=0,
        metavar="N|TIME",
        help="hold each label back for N trips, or for a time such as 12h or 7d",
    )
    parser.add_argument(
        "--ask-share",
        type=_share,
        metavar="F",
        help="label only the trips that the model asks for, this share of them",
    )


def json_option(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def column_options(parser: ArgumentParser) -> None:
    columns = parser.add_argument_group("columns")
    columns.add_argument("--target", metavar="COL", help="the mode")
    columns.add_argument("--time", metavar="COL", help="when the trip starts")
    columns.add_argument("--weight", metavar="COL", help="the survey's expansion weight")
    columns.add_argument(
        "--available",
        metavar="MODE=COL[,...]",
        help="each mode's column of 1 and 0; with --long, just COL",
    )
    for end in ("start", "end"):
        meaning = f"where the trip {end}s: two columns of degrees, or one of zones or WKT"
        columns.add_argument(f"--{end}-place", metavar="LAT,LON|COL", help=meaning)
    for option, meaning in (
        ("--traveller", "what tells one person from another"),
        ("--ignore", "not features"),
        ("--order-by", "sort by these first, which loads the whole file"),
    ):
        columns.add_argument(
            option, action="extend", type=comma_separated, metavar="COL[,COL]", help=meaning
        )
    layout = parser.add_argument_group("layout")
    layout.add_argument(
        "--join", action="append", metavar="FILE", help="a person or household table; repeatable"
    )
    layout.add_argument(
        "--long",
        metavar="CASE,ALTERNATIVE",
        help="one row for each alternative; --target then marks the chosen one",
    )
    dialect_options(parser)


def dialect_options(parser: ArgumentParser) -> None:
    dialect = parser.add_argument_group("where the file leaves it open")
    dialect.add_argument("--encoding", metavar="NAME", help="such as cp1252")
    dialect.add_argument("--separator", metavar="CHAR", help="such as ';' or tab")
    dialect.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    dialect.add_argument("--sheet", metavar="NAME", help="of an xlsx workbook")
    dialect.add_argument("--date-order", choices=["day-first", "month-first"])


def comma_separated(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _delay(text: str) -> int | timedelta:
    from ensemble.errors import ConfigError
    from modeshift.evaluation.late_labels import as_delay

    try:
        return as_delay(text)
    except ConfigError:
        wanted = "a whole number of at least 0, or a time such as 30m, 12h or 7d"
        raise ArgumentTypeError(f"{text!r} is not {wanted}") from None


def _share(text: str) -> float:
    with suppress(ValueError):
        if 0 < (share := float(text)) <= 1:
            return share
    raise ArgumentTypeError(f"{text!r} is not a share above 0 and at most 1, such as 0.2")


def at_least(least: float, kind: type[int] | type[float] = int) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if least <= (number := kind(text)) < math.inf:
                return number
        except ValueError:
            pass
        form = "whole number" if kind is int else "number"
        raise ArgumentTypeError(f"{text!r} is not a {form} of at least {least:g}")

    return parse
