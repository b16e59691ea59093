"""Latent driving states against the plain GM model, on a file of leader-follower events."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ensemble.errors import ConfigError, SurveyError
from ensemble.learners.choice.estimate import Estimate
from modeshift.studies import Say
from modeshift.studies.car_following.models import (
    LATENT_NAMES,
    Following,
    fit_latent,
    fit_plain,
    state_shares,
)
from modeshift.survey.table import Table
from modeshift.wording import counted, quoted

_ROLES = ("event", "step", "spacing", "speed", "relative_speed")
_FEWEST_MOMENTS = 10 * len(LATENT_NAMES)


def read_following(
    table: Table,
    columns: Sequence[str],
    step_seconds: float,
    reaction_seconds: float,
    say: Say,
) -> Following:
    """The moments whose event also has the next step, and the step one reaction time before."""
    if reaction_seconds >= len(table) * step_seconds:
        raise ConfigError(f"--reaction-seconds is longer than all of {table.name}; lower it")
    lag = round(reaction_seconds / step_seconds)
    if not np.isclose(lag * step_seconds, reaction_seconds):
        raise ConfigError(f"--reaction-seconds must be a multiple of the step, {step_seconds:g} s")
    frame = _checked(table, columns)
    usable = frame.dropna().query("spacing > 0 and speed >= 0")
    if left_out := len(frame) - len(usable):
        rows = counted(left_out, "row")
        say(f"left out {rows} with an empty cell, no spacing or a negative speed")
    now = usable.set_index(["event", "step"])

    def after(steps: int) -> pd.DataFrame:
        return now.reindex(pd.MultiIndex.from_arrays([usable["event"], usable["step"] + steps]))

    change = after(1)["speed"].to_numpy() - now["speed"].to_numpy()
    stimulus = after(-lag)["relative_speed"].to_numpy()
    whole = np.isfinite(change + stimulus)
    if whole.sum() < _FEWEST_MOMENTS:
        raise SurveyError(
            f"{table.name}: {whole.sum()} rows have both the next step and the one {lag:,} before, "
            f"and the models need {_FEWEST_MOMENTS}; number each event's steps 0, 1, 2 and so on, "
            "or lower --reaction-seconds"
        )
    if not change[whole].any():
        raise SurveyError(f"{table.name}: the speed never changes; check --columns")
    return Following(
        event=pd.factorize(usable["event"])[0][whole],
        acceleration=change[whole] / step_seconds,
        speed=now["speed"].to_numpy()[whole],
        spacing=now["spacing"].to_numpy()[whole],
        relative_speed=stimulus[whole],
    )


def study_car_following(data: Following, say: Say) -> dict[str, Any]:
    plain, latent = fit_plain(data), fit_latent(data)
    if latent.units <= len(LATENT_NAMES):
        say(f"the robust errors rest on only {latent.units} events, too few to trust them")
    return {
        "observations": latent.observations,
        "events": latent.units,
        "plain": _described(plain),
        "latent": {**_described(latent), "shares": state_shares(data, latent)},
    }


def _described(estimate: Estimate) -> dict[str, Any]:
    return {
        "log_likelihood": estimate.log_likelihood,
        "aic": estimate.aic,
        "bic": estimate.bic,
        "coefficients": estimate.table(),
    }


def _checked(table: Table, columns: Sequence[str]) -> pd.DataFrame:
    names = [table.header.find(name, "--columns") for name in columns]
    if not len(names) == len(set(names)) == len(_ROLES):
        raise ConfigError(f"--columns takes five different columns: {', '.join(_ROLES)}")
    for name in names[1:]:
        if table.columns[name] != "number":
            raise SurveyError(
                f"{table.name}, column {quoted(name)}: it must hold numbers; "
                "fix its cells, or check --columns"
            )
    frame = table.frame(names).set_axis(list(_ROLES), axis="columns")
    repeated = frame.dropna().duplicated(["event", "step"])
    if repeated.any():
        raise SurveyError(
            f"{table.name}, data row {repeated.idxmax()}: its event has had this step before; "
            "give each leader-follower pair an event of its own"
        )
    return frame
