"""The studies and their options. It imports nothing slow."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from modeshift.cli.shared_arguments import (
    add_command,
    add_subcommands,
    at_least,
    column_options,
    comma_separated,
    config_option,
    dask_option,
    dialect_options,
    json_option,
    limit_option,
)

FOLLOWING_COLUMNS = ("event", "step", "spacing_m", "speed_ms", "relative_speed_ms")


def add_studies(commands: Any) -> None:
    study = commands.add_parser("study", help="run an experiment on survey files")
    studies = add_subcommands(study, "STUDY")

    paper = _study(studies, "paper", "compare the IEBSM paper's 38 methods", files="*")
    paper.add_argument(
        "--presets",
        type=comma_separated,
        metavar="NAME[,NAME]",
        help="only these; `default` is allowed",
    )
    paper.add_argument(
        "--small", nargs="*", metavar="FILE", help="use the short windows on these files, or on all"
    )
    paper.add_argument("--jobs", type=at_least(1), metavar="N", help="default: one a core")
    paper.add_argument(
        "--work-dir",
        type=Path,
        metavar="DIR",
        help="where finished steps are kept; default: modeshift/study-paper in your cache folder",
    )
    limit_option(paper)
    dask_option(paper)

    imbalance = _study(studies, "imbalance", "find the best remedy for the minority modes")
    imbalance.add_argument(
        "--report", type=Path, metavar="OUT.html", help="default: imbalance.html"
    )
    imbalance.add_argument("--group", metavar="COL", help="show recall by this, such as a region")
    limit_option(imbalance)

    limit_option(_study(studies, "tours", "measure what the anchor mode of a tour is worth"))
    activities = _study(studies, "activities", "model the day's sequence of activities")
    activities.add_argument("--save", type=Path, metavar="OUT", help="keep the fitted model")
    limit_option(activities)

    _study(studies, "choice", "estimate the logit that the configuration declares")
    transfer = _study(studies, "transfer", "test whether a logit carries over", files="+")
    transfer.add_argument(
        "--split", metavar="COL=A,B", help="compare two parts of one file, in place of two files"
    )
    _car_following_study(studies)


def _car_following_study(studies: Any) -> None:
    purpose = "compare latent driving states with the plain GM model"
    parser = add_command(studies, "car-following", "studies.car_following:study", purpose)
    parser.add_argument("files", nargs=1, metavar="FILE")
    parser.add_argument(
        "--columns",
        type=comma_separated,
        metavar="COL,...",
        help="the event, step number, spacing, speed and relative speed; default: "
        + ",".join(FOLLOWING_COLUMNS),
    )
    for option, least, default, meaning in (
        ("--step-seconds", 0.001, 0.1, "from one step to the next"),
        ("--reaction-seconds", 0, 1.0, "from a relative speed to the response"),
    ):
        parser.add_argument(
            option,
            type=at_least(least, float),
            default=default,
            metavar="S",
            help=f"{meaning}; default: {default:g}",
        )
    config_option(parser)
    dialect_options(parser)
    json_option(parser)


def _study(studies: Any, name: str, purpose: str, files: int | str = 1) -> ArgumentParser:
    parser = add_command(studies, name, f"studies.{name}:study", purpose)
    parser.add_argument("files", nargs=files, metavar="FILE")
    config_option(parser)
    column_options(parser)
    json_option(parser)
    return parser
