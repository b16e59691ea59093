"""The standard Swissmetro logit, timed beside xlogit and Biogeme. Install those two first.

Each gets its data ready in its own form, and is timed from there to robust standard errors.
"""

import argparse
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from statistics import median

import numpy as np
import pandas as pd
from surveys import EXAMPLES, survey_path

from ensemble.learners.choice.data import choice_data
from ensemble.learners.choice.logit import fit_logit
from modeshift.cli.terminal import print_table, warn
from modeshift.config.loading import load_config
from modeshift.studies.choice import declared_logit, read_choices, training_set

Estimator = Callable[[], tuple[float, float]]
"""Returns the log likelihood, and the robust error of the cost coefficient."""

MODES = {1: "TRAIN", 2: "SM", 3: "CAR"}


def swissmetro(path: str) -> pd.DataFrame:
    frame = pd.read_csv(path, sep="\t").query("PURPOSE in (1, 3) and CHOICE != 0")
    frame.loc[frame["GA"] == 1, ["TRAIN_CO", "SM_CO"]] = 0
    scales = {"TT": 100, "CO": 100, "AV": 1}
    columns = {
        f"{mode}_{part}": frame[f"{mode}_{part}"] / scale
        for mode in MODES.values()
        for part, scale in scales.items()
    }
    return pd.DataFrame({**columns, "CHOICE": frame["CHOICE"]}).reset_index(drop=True)


def with_modeshift(path: str) -> Estimator:
    config = load_config(EXAMPLES / "swissmetro.toml")
    settings = declared_logit(config)
    trips = training_set(*read_choices(path, config, settings.columns, warn), config)

    def estimate() -> tuple[float, float]:
        fitted = fit_logit(choice_data(trips, settings)).estimate
        return fitted.log_likelihood, fitted.table()["B_COST"]["robust_error"]

    return estimate


def with_xlogit(path: str) -> Estimator:
    from xlogit import MultinomialLogit

    frame = swissmetro(path)
    times, costs, available = (
        frame[[f"{mode}_{part}" for mode in MODES.values()]].to_numpy().ravel()
        for part in ("TT", "CO", "AV")
    )
    modes, ids = np.tile(list(MODES), len(frame)), np.repeat(frame.index.to_numpy(), len(MODES))
    values = np.column_stack([modes == 1, modes == 3, times, costs])
    chosen = frame["CHOICE"].to_numpy()[ids] == modes
    names = ["ASC_TRAIN", "ASC_CAR", "B_TIME", "B_COST"]

    def estimate() -> tuple[float, float]:
        model = MultinomialLogit()
        model.fit(values, chosen, names, modes, ids, avail=available, robust=True, verbose=0)
        return model.loglikelihood, model.stderr[names.index("B_COST")]

    return estimate


def with_biogeme(path: str) -> Estimator:
    from biogeme.biogeme import BIOGEME
    from biogeme.database import Database
    from biogeme.expressions import Beta, Variable
    from biogeme.models import loglogit
    from biogeme.parameters import Parameters
    from biogeme.results_processing import EstimateVarianceCovariance

    database = Database("swissmetro", swissmetro(path))
    no_files = {"generate_html": False, "generate_yaml": False, "save_iterations": False}

    def estimate() -> tuple[float, float]:
        train, car, by_time, by_cost = (
            Beta(name, 0, None, None, 0) for name in ("ASC_TRAIN", "ASC_CAR", "B_TIME", "B_COST")
        )
        utilities = {
            code: constant + by_time * Variable(f"{mode}_TT") + by_cost * Variable(f"{mode}_CO")
            for (code, mode), constant in zip(MODES.items(), (train, 0, car), strict=True)
        }
        available = {code: Variable(f"{mode}_AV") for code, mode in MODES.items()}
        likelihood = loglogit(utilities, available, Variable("CHOICE"))
        model = BIOGEME(database, likelihood, parameters=Parameters(), **no_files)
        model.model_name = "swissmetro"
        results = model.estimate()
        error = results.get_parameter_std_err("B_COST", EstimateVarianceCovariance.ROBUST)
        return results.final_log_likelihood, error

    return estimate


def compare(rounds: int) -> None:
    makers = {"modeshift": with_modeshift, "xlogit": with_xlogit, "biogeme": with_biogeme}
    if absent := [name for name in makers if find_spec(name) is None]:
        sys.exit(f"install {' and '.join(absent)} first: see docs/reproductions/latent-classes.md")
    estimators = {name: make(survey_path("swissmetro.dat")) for name, make in makers.items()}
    answers = {name: estimate() for name, estimate in estimators.items()}  # Also warms each up.
    elapsed: dict[str, list[float]] = {name: [] for name in makers}
    processor: dict[str, list[float]] = {name: [] for name in makers}
    for _ in range(rounds):
        for name, estimate in estimators.items():
            began, used = time.perf_counter(), time.process_time()
            estimate()
            elapsed[name].append(time.perf_counter() - began)
            processor[name].append(time.process_time() - used)

    def against_ours(times: dict[str, list[float]], name: str) -> list[str]:
        middle = median(times[name])
        return [f"{middle * 1000:.1f}", f"{middle / median(times['modeshift']):.1f}"]

    print_table(
        ["", "log likelihood", "cost's error", "elapsed ms", "ratio", "processor ms", "ratio"],
        (
            [
                f"{name} {version(name)}",
                *map(float, answer),
                *against_ours(elapsed, name),
                *against_ours(processor, name),
            ]
            for name, answer in answers.items()
        ),
        digits=4,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="the medians are over this many")
    compare(max(parser.parse_args().rounds, 1))
