"""`modeshift study transfer`."""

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
from modeshift.studies.choice import declared_logit
from modeshift.studies.transfer import study_transfer
from modeshift.wording import printable

_SIDES = ("source", "target")
_UPDATES = {"bayesian": "Bayesian updating", "combined": "combined transfer"}


def study(options: Namespace) -> None:
    config = configure(options)
    result = study_transfer(options.files, options.split, config, warn)
    if options.json:
        print_json(result)
    else:
        _print_tables(result, declared_logit(config))


def _print_tables(study: Mapping[str, Any], settings: ChoiceSettings) -> None:
    names = f"The source is {study['source']['name']}, and the target {study['target']['name']}."
    print(printable(names), end="\n\n")
    print_fits({side: study[side] for side in _SIDES})
    _print_differences(study)
    tests = {
        "transferability test statistic": study["transferability_test"],
        "stability test of equal coefficients": study["stability_test"],
    }
    if joint := study["joint"]:
        print_coefficients("Joint estimation", joint["coefficients"])
        print(f"The target's scale is {interval_text(joint['scale'])}; 1 means as the source's.\n")
        tests["joint model against two separate ones"] = joint["test"]
    print_table(
        ("test", "chi-squared", "degrees of freedom", "p"),
        (
            [name, test["statistic"], test["degrees"], test["p_value"]]
            for name, test in tests.items()
        ),
        digits=4,
    )
    models = {"source": {**study["source"], "log_likelihood": study["transferred_log_likelihood"]}}
    models |= {title: study[key] for key, title in {**_UPDATES, "target": "target"}.items()}
    print_table(
        ("coefficients", "log likelihood on the target", value_of_time_title(settings)),
        (
            [title, model["log_likelihood"], interval_text(model["value_of_time"])]
            for title, model in models.items()
        ),
        digits=1,
    )


def _print_differences(study: Mapping[str, Any]) -> None:
    rows = []
    for name, difference in study["differences"].items():
        own = (study[side]["coefficients"][name] for side in _SIDES)
        rows.append(
            [
                name,
                *(row[key] for row in own for key in ("value", "robust_error")),
                difference["t"],
                difference["p_value"],
                *(study[key]["coefficients"][name]["value"] for key in _UPDATES),
            ]
        )
    sides = (title for side in _SIDES for title in (side, "robust error"))
    print_table(("", *sides, "t of difference", "p", *_UPDATES.values()), rows, digits=4)
