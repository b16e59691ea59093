"""`modeshift study car-following`."""

from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from ensemble.errors import SurveyError
from modeshift.cli.options import configure
from modeshift.cli.studies.arguments import FOLLOWING_COLUMNS
from modeshift.cli.studies.estimates import print_coefficients
from modeshift.cli.terminal import print_json, print_table, warn
from modeshift.studies.car_following.study import read_following, study_car_following
from modeshift.survey.table import open_table
from modeshift.wording import listed

_MODELS = {"plain": "Plain GM", "latent": "Latent states"}


def study(options: Namespace) -> None:
    config = configure(options)
    table = open_table(options.files[0], config.survey, config.schema_)
    if not options.columns and not all(map(table.header.get, FOLLOWING_COLUMNS)):
        absent = listed(name for name in FOLLOWING_COLUMNS if not table.header.get(name))
        raise SurveyError(
            f"{table.name} lacks {absent}; this study needs a vehicle's event, step number, "
            "spacing, speed and speed relative to its leader. If the file has them under other "
            "names, list those five with --columns"
        )
    columns = options.columns or FOLLOWING_COLUMNS
    data = read_following(table, columns, options.step_seconds, options.reaction_seconds, warn)
    for note in table.notes:
        warn(note)
    (print_json if options.json else _print_tables)(study_car_following(data, warn))


def _print_tables(study: Mapping[str, Any]) -> None:
    print(f"{study['observations']:,} moments in {study['events']:,} events.\n")
    rows = []
    for key, title in _MODELS.items():
        model = study[key]
        print_coefficients(title, model["coefficients"])
        rows.append([title, len(model["coefficients"]), *map(model.get, ("log_likelihood", "bic"))])
    print_table(("state", "share"), study["latent"]["shares"].items())
    print_table(("model", "coefficients", "log likelihood", "BIC"), rows, digits=1)
