"""Named ensembles: the default, and every method of the IEBSM paper."""

from collections.abc import Iterator
from functools import cache

from drift.strategies import STRATEGIES, shrink
from ensemble.errors import ConfigError, suggest
from ensemble.settings import EnsembleSettings, MemberSettings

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
        "default": dict(_paper_methods(small=False))["ds-lgbm"],
        **{f"paper-{name}": method for name, method in _paper_methods(small=False)},
        **{f"paper-{name}-small": method for name, method in _paper_methods(small=True)},
    }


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
