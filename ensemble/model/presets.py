"""Named ensembles: the default, and every method of the IEBSM paper."""

from collections.abc import Iterator
from functools import cache

from drift.strategies import STRATEGIES, Strategy, shrink
from ensemble.errors import ConfigError, suggest
from ensemble.members.settings import EnsembleSettings, MemberSettings

# The paper's abbreviations.
_ONLINE = {
    "onb": "online-naive-bayes",
    "hat": "hat",
    "arf": "arf",
    "srp": "srp",
    "olr": "online-logistic",
}
_BATCH = {"lr": "logistic", "nb": "naive-bayes", "dt": "tree", "rf": "forest", "lgbm": "lightgbm"}


def preset(name: str) -> EnsembleSettings:
    """The ensemble of that name.

    >>> [member.name for member in preset("paper-ds-rf").members]
    ['rf-s4', 'rf-s5', 'rf-s6', 'rf-s7', 'onb', 'hat', 'arf']
    """
    known = presets()
    if name.lower() not in known:
        raise ConfigError(f"no preset is named {name!r}{suggest(name, known)}")
    return known[name.lower()]


@cache
def presets() -> dict[str, EnsembleSettings]:
    return {
        "default": _default(),
        "default-2": _second_default(),
        "default-1": _first_default(),
        **{f"paper-{name}": method for name, method in _paper_methods(small=False)},
        **{f"paper-{name}-small": method for name, method in _paper_methods(small=True)},
    }


def _default() -> EnsembleSettings:
    second = _second_default()
    # At LightGBM's own 100, no split on a feature of five or more categories fits in 200 trips.
    long, short, *online = (
        member.model_copy(update={"options": {**member.options, "min_data_per_group": 10}})
        if member.learner == "lightgbm"
        else member
        for member in second.members
    )
    assert long.strategy is not None
    strategy = long.strategy.model_copy(update={"by_traveller": True})
    members = long.model_copy(update={"strategy": strategy}), short, *online
    return second.model_copy(update={"members": members, "tastes": True})


def _second_default() -> EnsembleSettings:
    """Released, and so frozen. docs/results.md shows what each choice is worth."""
    adjusted = MemberSettings(
        name="lgbm-long",
        learner="lightgbm",
        screen=150,
        corrections=True,
        strategy=Strategy(
            tests=("concept",),
            train_on="cache",
            window=500,
            threshold=0.001,
            growth=0.125,
            first_fit=50,
            comparison=250,
            judge="log-loss",
        ),
        options={
            "lambda_l2": 20,
            "max_delta_step": 1,
            "max_bin": 63,
            "num_iterations": 65,
            "learning_rate": 0.18,
            "num_leaves": 12,
            "bag_above": 600,
            "min_data_in_leaf": 10,
            "path_smooth": 20,
            "feature_fraction": 0.4,
        },
    )
    first = _first_default()
    _, short, logistic, forest = first.members
    assert short.strategy is not None
    # It serves a young stream, and after that is refitted only if its score collapses.
    on_collapse = short.strategy.model_copy(
        update={"tests": ("performance",), "drop": 0.5, "growth": 0.05}
    )
    members = (
        adjusted,
        short.model_copy(update={"strategy": on_collapse}),
        # The trees hold what lasts, so this one does most good by following the latest trips.
        logistic.model_copy(update={"options": {"learning_rate": 0.1}}),
        forest.model_copy(update={"options": {"n_models": 3}}),
    )
    return first.model_copy(
        update={
            "members": members,
            "stacking_memory": 4000,
            "stacking_inertia": 80.0,
            "stacking_smoothing": 0.002,
            "habits": True,
        }
    )


def _first_default() -> EnsembleSettings:
    # Unregularised, LightGBM can collapse on a mode that has a handful of trips.
    steady = {"lambda_l2": 5, "max_delta_step": 1, "max_bin": 63}
    long = MemberSettings(
        name="lgbm-long",
        learner="lightgbm",
        screen=150,
        strategy=Strategy(
            train_on="cache",
            window=5000,
            growth=0.1,
            first_fit=50,
            comparison=250,
            judge="log-loss",
        ),
        options={
            **steady,
            "num_iterations": 70,
            "learning_rate": 0.12,
            "num_leaves": 16,
            "min_data_in_leaf": 10,
            "feature_fraction": 0.4,
        },
    )
    short = MemberSettings(
        name="lgbm-short",
        learner="lightgbm",
        screen=60,
        strategy=Strategy(
            train_on="window",
            window=1500,
            growth=0.25,
            first_fit=50,
            comparison=100,
            judge="log-loss",
        ),
        options={**steady, "num_iterations": 40, "learning_rate": 0.15, "num_leaves": 8},
    )
    logistic = MemberSettings(name="olr", learner="online-logistic", screen=60)
    forest = MemberSettings(name="arf", learner="arf", screen=60, options={"n_models": 5})
    return EnsembleSettings(
        members=(long, short, logistic, forest), combiner="stacking", objective="macro-f1", lag=250
    )


def _paper_methods(*, small: bool) -> Iterator[tuple[str, EnsembleSettings]]:
    def online(*names: str) -> tuple[MemberSettings, ...]:
        return tuple(MemberSettings(name=name, learner=_ONLINE[name]) for name in names)

    def batch(learner: str, *strategies: str) -> tuple[MemberSettings, ...]:
        return tuple(
            MemberSettings(
                name=f"{learner}-{name.lower()}",
                learner=_BATCH[learner],
                strategy=shrink(STRATEGIES[name]) if small else STRATEGIES[name],
            )
            for name in strategies
        )

    four, three = ("S4", "S5", "S6", "S7"), online("onb", "hat", "arf")
    teams = {
        "rf": batch("rf", *four) + three,
        "lgbm": batch("lgbm", *four) + three,
        "batch": batch("lgbm", *four),
        "online": three,
    }
    for name, members in teams.items():
        yield f"ds-{name}", EnsembleSettings(members=members, combiner="switching")
        yield f"wv-{name}", EnsembleSettings(members=members, combiner="voting")
    for learner in _BATCH:
        for strategy in ("S1", "S2", "S3", "B1", "B2"):
            alone = batch(learner, strategy)
            yield alone[0].name, EnsembleSettings(members=alone)
    for name in _ONLINE:
        yield name, EnsembleSettings(members=online(name))
