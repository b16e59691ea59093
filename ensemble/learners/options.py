"""The options that each learner takes, by the word of its own library."""

from collections.abc import Callable, Collection, Iterable
from inspect import signature
from pkgutil import resolve_name
from typing import Any, TypeVar

from ensemble.errors import suggest
from ensemble.learners import BATCH_LEARNERS, ONLINE_LEARNERS

Learner = TypeVar("Learner", bound=Callable[..., Any])


def takes(names: Iterable[str]) -> Callable[[Learner], Learner]:
    """Declares a learner's options. An online one that lists them as parameters needs none."""

    def declare(learner: Learner) -> Learner:
        learner.option_names = tuple(names)  # type: ignore[attr-defined]
        return learner

    return declare


def takes_options_of(estimator: type) -> Callable[[Learner], Learner]:
    return takes(signature(estimator).parameters)


def option_names(learner: str) -> list[str]:
    """Loads the learner's library."""
    if learner in BATCH_LEARNERS:
        return list(resolve_name(BATCH_LEARNERS[learner]).option_names)
    build = resolve_name(ONLINE_LEARNERS[learner])
    return ["seed", *getattr(build, "option_names", signature(build).parameters)]


def objection_to_options(learner: str, options: Collection[str]) -> str | None:
    """LightGBM would ignore a misspelt one, and scikit-learn would fail only at the first fit."""
    known = option_names(learner) if options else []
    for name in options:
        if name not in known:
            return f"{learner!r} has no option {name!r}{suggest(name, known)}"
    return None
