"""Estimated models on the terminal."""

from collections.abc import Mapping
from typing import Any

from ensemble.learners.choice.estimate import Interval
from ensemble.learners.choice.settings import ChoiceSettings
from modeshift.cli.terminal import print_table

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
