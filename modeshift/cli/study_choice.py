"""`modeshift study choice`."""

from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from ensemble.choice.estimate import Interval
from ensemble.choice.settings import ChoiceSettings
from modeshift.cli import printable
from modeshift.cli.options import configure
from modeshift.cli.terminal import print_json, print_table, warn
from modeshift.studies.choice import declared_logit, study_choice

_COLUMNS = {
    "value": "value",
    "error": "error",
    "t": "t",
    "robust_error": "robust error",
    "robust_t": "robust t",
    "robust_p": "robust p",
}
_FIGURES = {
    "trips": "trips",
    "null_log_likelihood": "null log likelihood",
    "log_likelihood": "log likelihood",
    "rho_squared": "rho-squared",
    "adjusted_rho_squared": "adjusted rho-squared",
    "aic": "AIC",
    "bic": "BIC",
}


def study(options: Namespace) -> None:
    config = configure(options)
    result = study_choice(options.files[0], config, warn)
    if options.json:
        print_json(result)
    else:
        _print_tables(result, declared_logit(config))


def print_coefficients(title: str, coefficients: Mapping[str, Mapping[str, float]]) -> None:
    rows = ([name, *map(row.get, _COLUMNS)] for name, row in coefficients.items())
    print_table((title, *_COLUMNS.values()), rows, digits=4)


def print_fits(fits: Mapping[str, Mapping[str, Any]]) -> None:
    """Side by side, by title."""
    rows = [[title, *(fit[key] for fit in fits.values())] for key, title in _FIGURES.items()]
    for reason in dict.fromkeys(reason for fit in fits.values() for reason in fit["left_out"]):
        counts = (fit["left_out"].get(reason, 0) for fit in fits.values())
        rows.append([f"left out: {reason}", *counts])
    print_table(("", *fits), rows)


def value_of_time_title(settings: ChoiceSettings) -> str:
    if settings.value_of_time is None:
        return ""
    return f"value of time, {settings.value_of_time.unit}".removesuffix(", ") + " (95%)"


def interval_text(interval: Mapping[str, float] | None) -> str:
    return str(Interval(**interval)) if interval else ""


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
