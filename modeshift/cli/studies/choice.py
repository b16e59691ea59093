"""`modeshift study choice`."""

from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from ensemble.learners.choice.settings import ChoiceSettings
from modeshift.cli.options import configure
from modeshift.cli.studies.estimates import (
    interval_text,
    print_coefficients,
    print_fits,
    value_of_time_title,
)
from modeshift.cli.terminal import print_json, print_table, warn
from modeshift.studies.choice import declared_logit, study_choice
from modeshift.wording import printable


def study(options: Namespace) -> None:
    config = configure(options)
    result = study_choice(options.files[0], config, warn)
    if options.json:
        print_json(result)
    else:
        _print_tables(result, declared_logit(config))


def _print_tables(study: Mapping[str, Any], settings: ChoiceSettings) -> None:
    logit, title = study.get("logit", study), value_of_time_title(settings)
    print_coefficients("Logit", logit["coefficients"])
    if logit["value_of_time"]:
        print(printable(f"The {title}: {interval_text(logit['value_of_time'])}"), end="\n\n")
    if logit is study:
        print_fits({"logit": logit})
        return
    print_coefficients("Latent classes", study["coefficients"])
    print_fits({"logit": logit, "latent classes": study})
    print(f"With latent classes, BIC counts the {study['travellers']:,} travellers, not trips.\n")
    chosen = len(study["classes"])
    print_table(
        ("classes", "BIC", ""),
        (
            [
                row["classes"],
                row.get("bic"),
                row.get("error", "chosen" * (row["classes"] == chosen)),
            ]
            for row in study["tried"]
        ),
        digits=1,
    )
    print_table(
        ("class", "share", title),
        (
            [number, row["share"], interval_text(row["value_of_time"])]
            for number, row in enumerate(study["classes"], 1)
        ),
    )
